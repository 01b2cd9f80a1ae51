"""Saying what to install when an optional part is missing."""

import importlib.util
import re
from contextlib import suppress

from bandit_gym._io.errors import InputError

_MODULES = {
    "train": ("torch", "stable_baselines3", "tensorboard"),
    "onnx": ("onnx",),
    "logs": ("rosbags", "pyulog", "pyarrow", "openpyxl", "h5py"),
    "watch": ("pygame", "av"),
    "cluster": ("dask", "distributed"),
}


def require_extra(extra: str, purpose: str, *only: str) -> None:
    """All of the extra's modules, or `only` these."""
    for module in only or _MODULES[extra]:
        if importlib.util.find_spec(module) is None:
            # The libraries are named, and not `bandit-gym[extra]`, which pip might look for on PyPI.
            libraries = " ".join(f'"{requirement}"' for requirement in _requirements(extra))
            raise InputError(
                f"{purpose} needs {module}, which is not installed. Run: pip install {libraries} "
                f"(or, in a clone: pip install '.[{extra}]')"
            )


def require_training(purpose: str) -> None:
    require_extra("train", purpose)


def _requirements(extra: str) -> list[str]:
    from importlib import metadata

    declared: list[str] = []
    with suppress(metadata.PackageNotFoundError):
        declared = metadata.requires("bandit-gym") or []
    marker = re.compile(rf"""extra == ['"]{extra}['"]""")
    return [line.partition(";")[0].strip() for line in declared if marker.search(line)] or list(_MODULES[extra])
