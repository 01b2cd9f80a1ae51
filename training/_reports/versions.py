"""The library versions that a result is recorded with."""

import platform
from importlib import metadata

_PACKAGES = ("bandit-gym", "gymnasium", "numba", "numpy", "stable-baselines3", "torch")


def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        for distribution in metadata.distributions(name=package):
            versions.setdefault(package, distribution.version)
    return versions
