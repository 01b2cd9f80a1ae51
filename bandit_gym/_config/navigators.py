"""The table of navigators. To add one, write it in `models/` and name it here."""

import re
from typing import Any

from bandit_gym._io.errors import InputError, suggest

TRUTH, TRACKER = "truth", "tracker"
# Entry points, so that the core never imports `models`.
NAVIGATORS = {
    "kalman": "bandit_gym.models._filters.kalman:KalmanNavigator",
    "ukf": "bandit_gym.models._filters.unscented:UnscentedNavigator",
    "ukf-blr": "bandit_gym.models._filters.blr_fusion:FusedNavigator",
    "joint": "bandit_gym.models._filters.joint:JointNavigator",
    TRACKER: "bandit_gym.models._filters.tracker:TrackerNavigator",
}


def names_code(navigation: str) -> bool:
    return re.fullmatch(r"[\w.]+:[\w.<>]+", navigation) is not None


def navigator_name(factory: Any) -> str:
    """How a user's navigator is recorded in a config."""
    named = factory if hasattr(factory, "__qualname__") else type(factory)
    return f"{named.__module__}:{named.__qualname__}"


def checked_navigation(navigation: str) -> str:
    if navigation != TRUTH and navigation not in NAVIGATORS and not names_code(navigation):
        raise InputError(f"unknown navigator {navigation!r}; {suggest(navigation, [TRUTH, *NAVIGATORS])}")
    return navigation
