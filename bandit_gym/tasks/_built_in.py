"""The built-in tasks that run in compiled code."""

from bandit_gym.tasks._task import Profile, Task

_STAYING = {"time": -1.0}  # if time cost anything, crashing at once would pay
_TIMELESS = {"time": 0.0}  # hours of flight would outweigh any failure


class Approach(Task):
    """Dock from 0.75 m, near the dock's axis."""

    time_limit = 60.0
    camera = "fast"
    _rules = "bandit_gym.tasks._docking:approach"
    tuned_as = "Bandit/Approach-v0"
    _profile = Profile(
        recipe="approach",
        policies="approach",
        time_label="time to dock",
        docks=True,
        has_curve=True,
        episodes=1000,
        recorded=12,
    )


class Dock(Task):
    """Dock from 1 to 2 m away, in any direction."""

    time_limit = 240.0
    _rules = "bandit_gym.tasks._docking:dock"
    tuned_as = "Bandit/Dock-v0"
    _profile = Profile(
        recipe="dock",
        policies="dock",
        time_label="time to dock",
        docks=True,
        has_curve=True,
        episodes=1000,
        recorded=12,
    )


class Sortie(Task):
    """Leave the dock, visit a waypoint, and dock again."""

    time_limit = 600.0
    _rules = "bandit_gym.tasks._waypoints:sortie"
    _profile = Profile(time_label="time out and back", docks=True)


class Hold(Task):
    """Settle at a waypoint, and stay there."""

    reward_weights = _STAYING
    time_limit = 600.0
    _rules = "bandit_gym.tasks._station_keeping:hold"
    tuned_as = "Bandit/Hold-v0"
    _profile = Profile(time_label=None)


class Standoff(Task):
    """Keep a distance from the host, with the camera on it."""

    reward_weights = _STAYING
    time_limit = 3600.0
    needs_camera = True
    _rules = "bandit_gym.tasks._station_keeping:standoff"
    tuned_as = "Bandit/Standoff-v0"
    _profile = Profile(time_label=None, episodes=50, recorded=2)


class Inspect(Task):
    """Leave the dock, image the host from six sides, and dock again."""

    time_limit = 3600.0
    needs_camera = True
    _rules = "bandit_gym.tasks._waypoints:inspect"
    tuned_as = "Bandit/Inspect-v0"
    _profile = Profile(time_label="time to inspect and dock", docks=True, episodes=50, recorded=2)


class Deploy(Task):
    """A swarm goes on station around the host."""

    reward_weights = _TIMELESS
    time_limit = 14400.0
    _swarm = True
    _rules = "bandit_gym.tasks._swarm_missions:deploy"
    _profile = Profile(time_label="time to be on station", episodes=20, recorded=1)


class Rendezvous(Task):
    """A swarm goes on station around a distant target."""

    reward_weights = _TIMELESS
    time_limit = 14400.0
    _swarm = True
    _rules = "bandit_gym.tasks._swarm_missions:rendezvous"
    _profile = Profile(time_label="time to be on station", episodes=20, recorded=1)


class Recon(Task):
    """A swarm goes on station around the host, a target and the host again, and docks."""

    reward_weights = _TIMELESS
    time_limit = 14400.0
    _swarm = True
    _rules = "bandit_gym.tasks._swarm_missions:recon"
    _profile = Profile(time_label="time until the last drone docks", docks=True, episodes=20, recorded=1)
