"""The built-in tasks that run in compiled code."""

from bandit_gym.tasks._task import Profile, Task


class Approach(Task):
    time_limit = 60.0
    camera = "fast"
    _rules = "bandit_gym.tasks._docking:approach"
    _profile = Profile(
        tuned_as="Bandit/Approach-v0",
        recipe="approach",
        policies="approach",
        time_label="time to dock",
        docks=True,
        has_curve=True,
        episodes=1000,
        recorded=12,
    )


class Dock(Task):
    time_limit = 240.0
    _rules = "bandit_gym.tasks._docking:dock"
    _profile = Profile(
        tuned_as="Bandit/Dock-v0",
        recipe="dock",
        policies="dock",
        time_label="time to dock",
        docks=True,
        has_curve=True,
        episodes=1000,
        recorded=12,
    )


class Sortie(Task):
    time_limit = 600.0
    _rules = "bandit_gym.tasks._waypoints:sortie"
    _profile = Profile(time_label="time out and back", docks=True)


class Hold(Task):
    time_limit = 600.0
    _rules = "bandit_gym.tasks._station_keeping:hold"
    _profile = Profile("Bandit/Hold-v0", time_label=None)


class Standoff(Task):
    time_limit = 3600.0
    _rules = "bandit_gym.tasks._station_keeping:standoff"
    _profile = Profile("Bandit/Standoff-v0", time_label=None, episodes=50, recorded=2)


class Inspect(Task):
    time_limit = 3600.0
    _rules = "bandit_gym.tasks._waypoints:inspect"
    _profile = Profile("Bandit/Inspect-v0", time_label="time to inspect and dock", docks=True, episodes=50, recorded=2)


class Deploy(Task):
    time_limit = 14400.0
    _swarm = True
    _rules = "bandit_gym.tasks._swarm_missions:deploy"
    _profile = Profile(time_label="time to be on station", episodes=20, recorded=1)


class Rendezvous(Task):
    time_limit = 14400.0
    _swarm = True
    _rules = "bandit_gym.tasks._swarm_missions:rendezvous"
    _profile = Profile(time_label="time to be on station", episodes=20, recorded=1)


class Recon(Task):
    time_limit = 14400.0
    _swarm = True
    _rules = "bandit_gym.tasks._swarm_missions:recon"
    _profile = Profile(time_label="time until the last drone docks", docks=True, episodes=20, recorded=1)
