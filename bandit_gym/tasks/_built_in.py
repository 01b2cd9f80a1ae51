"""The built-in tasks that run in compiled code."""

from bandit_gym.tasks._task import Profile, Task

_STAYING = {"time": -1.0}  # if time cost anything, crashing at once would pay
_TIMELESS = {"time": 0.0}  # hours of flight would outweigh any failure


class Approach(Task):
    """The drone starts 0.75 m from the host's centre, within 15° of the dock's axis, and must dock.

    This is the docking experiment of Alarfaj and Rogers-Marcovitz, and the easiest task.
    """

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
    """The drone starts 1 to 2 m from the host's centre, in any direction, and must dock.

    Half of the starts lie behind the host, so the drone has to fly around it. This is the main benchmark.
    """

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
    """The drone leaves the dock, comes within 0.25 m of the waypoint (2, 0, 0), and docks again.

    It is Scarritt and Swartwout's sortie. Docking without the visit ends the episode as `incomplete`.
    """

    time_limit = 600.0
    _rules = "bandit_gym.tasks._waypoints:sortie"
    _profile = Profile(time_label="time out and back", docks=True)


class Hold(Task):
    """The drone starts 0.5 m from the waypoint (2, 0, 0), and must stay within 0.25 m of it from 120 s on.

    Each second earns 0.05. Success is the truncation `held`, and leaving ends the episode as `strayed`.
    """

    reward_weights = _STAYING
    time_limit = 600.0
    _rules = "bandit_gym.tasks._station_keeping:hold"
    tuned_as = "Bandit/Hold-v0"
    _profile = Profile(time_label=None)


class Standoff(Task):
    """From 300 s on, the drone must keep 2 ± 0.25 m from the host's centre, with its camera within 15° of the host.

    It starts 0.75 m away, or just beyond any panels that reach that far, and each second earns 0.05. Success is the
    truncation `held`, and leaving ends the episode as `strayed`.
    """

    reward_weights = _STAYING
    time_limit = 3600.0
    needs_camera = True
    _rules = "bandit_gym.tasks._station_keeping:standoff"
    tuned_as = "Bandit/Standoff-v0"
    _profile = Profile(time_label=None, episodes=50, recorded=2)


class Inspect(Task):
    """The drone leaves the dock, images the host from 1.5 m along +z, +x, +y, −z, −x and −y, and docks again.

    Each image takes 10 s within 0.25 m of the waypoint, with the camera within 15° of the host, and earns 25.
    """

    time_limit = 3600.0
    needs_camera = True
    _rules = "bandit_gym.tasks._waypoints:inspect"
    tuned_as = "Bandit/Inspect-v0"
    _profile = Profile(time_label="time to inspect and dock", docks=True, episodes=50, recorded=2)


class Deploy(Task):
    """A swarm leaves the dock in turn, and goes on station around the host."""

    reward_weights = _TIMELESS
    time_limit = 14400.0
    _swarm = True
    _rules = "bandit_gym.tasks._swarm_missions:deploy"
    _profile = Profile(time_label="time to be on station", episodes=20, recorded=1)


class Rendezvous(Task):
    """A swarm leaves the dock in turn, and goes on station around a target 100 m along +y."""

    reward_weights = _TIMELESS
    time_limit = 14400.0
    _swarm = True
    _rules = "bandit_gym.tasks._swarm_missions:rendezvous"
    _profile = Profile(time_label="time to be on station", episodes=20, recorded=1)


class Recon(Task):
    """A swarm goes on station around the host, around a target and around the host again, and then docks in turn."""

    reward_weights = _TIMELESS
    time_limit = 14400.0
    _swarm = True
    _rules = "bandit_gym.tasks._swarm_missions:recon"
    _profile = Profile(time_label="time until the last drone docks", docks=True, episodes=20, recorded=1)
