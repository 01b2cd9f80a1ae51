"""Saying what to install when an optional part is missing."""

import importlib.util

from bandit_gym._errors import InputError


def require_training(purpose: str) -> None:
    for module in ("torch", "stable_baselines3", "tensorboard"):
        if importlib.util.find_spec(module) is None:
            raise InputError(f"{purpose} needs {module}; in the project's folder, run: pip install '.[train]'")
