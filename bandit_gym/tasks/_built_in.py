"""The built-in tasks that run in compiled code."""

import math

from bandit_gym.tasks._task import POSES, Profile, Task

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


class PreciseDock(Dock):
    """The drone starts as on Dock, and must dock as a vehicle with a port does.

    It must touch within 2 cm of the rod's axis, on a path within 30° of it, at 0.5 to 3 cm/s, with its camera's axis
    within 10° of the way down the rod, and turning at under 2°/s. These limits are the same for every vehicle. Where
    the config's host has a tighter limit, that one holds.
    """

    needs_camera = True
    tuned_as = "Bandit/PreciseDock-v0"
    _envelope = {  # noqa: RUF012
        "capture_offset": 0.02,
        "capture_angle": math.radians(30),
        "capture_max_speed": 0.03,
        "capture_attitude": math.radians(10),
        "capture_rate": math.radians(2),
    }
    _profile = Dock._profile._replace(recipe="precisedock", policies="precisedock")


class Pose(Task):
    """The drone must reach a random position and attitude, and hold them until time runs out.

    The goal is 0.4 to 0.8 m away, and the straight way to it is clear of the host. If the camera must see the host, it
    can do so from the goal. Each second earns up to 1 for accuracy. Success is the truncation `held`, for a drone that
    has spent the last 5 s within 5 cm and 5°.
    """

    time_limit = 100.0
    tuned_as = "Bandit/Pose-v0"
    _rules = "bandit_gym.tasks._poses:Posing"
    _profile = POSES._replace(policies="pose")


class Track(Task):
    """The drone must follow a pose that goes once around a circle or a figure of eight, 0.6 m across.

    The path's centre is 1.2 m from the host, and the drone starts within 0.3 m of that. The goal's camera looks at the
    host if it must see it, and otherwise along the path. `task.waypoints` gives a path of your own. The reward and
    success are those of Pose.
    """

    time_limit = 100.0
    tuned_as = "Bandit/Track-v0"
    _rules = "bandit_gym.tasks._poses:Tracking"
    _profile = POSES._replace(policies="track")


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


class Service(Task):
    """The drone makes Inspect's tour with 20 s at each waypoint, which takes more than its battery holds.

    The goal becomes the dock when the charge falls below `battery.reserve`. Whenever the drone docks with waypoints
    left, it is recharged, refuelled and released again, and `sorties` counts its departures. The episode ends as
    `docked` after the last waypoint, or as `out_of_power` if the battery runs flat.
    """

    reward_weights = {"time": 0.2}  # noqa: RUF012
    time_limit = 7200.0
    needs_camera = True
    _recharges = True
    _rules = "bandit_gym.tasks._waypoints:service"
    tuned_as = "Bandit/Inspect-v0"
    _profile = Profile(
        recipe="service",
        policies="service",
        time_label="time to finish all sorties",
        docks=True,
        episodes=50,
        recorded=2,
    )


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
