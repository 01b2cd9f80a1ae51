"""How each task is benchmarked and described. A task that is not named here gets the defaults."""

from typing import TYPE_CHECKING, NamedTuple

from bandit_gym.tasks._registry import TASKS

if TYPE_CHECKING:
    from bandit_gym.config import Config


class Profile(NamedTuple):
    time_label: str | None = "time to finish"  # None where every success lasts the same
    docks: bool = True
    has_curve: bool = False  # whether the potential controller is tuned for a range of paces
    episodes: int = 200  # of a benchmark, by default
    recorded: int = 4  # flights of each entry in a report


_PROFILES = {
    "Bandit/Approach-v0": Profile("time to dock", has_curve=True, episodes=1000, recorded=12),
    "Bandit/Dock-v0": Profile("time to dock", has_curve=True, episodes=1000, recorded=12),
    "Bandit/Sortie-v0": Profile("time out and back"),
    "Bandit/Hold-v0": Profile(None, docks=False),
    "Bandit/Standoff-v0": Profile(None, docks=False, episodes=50, recorded=2),
    "Bandit/Inspect-v0": Profile("time to inspect and dock", episodes=50, recorded=2),
    "Bandit/Deploy-v0": Profile("time to be on station", docks=False, episodes=20, recorded=1),
    "Bandit/Rendezvous-v0": Profile("time to be on station", docks=False, episodes=20, recorded=1),
    "Bandit/Recon-v0": Profile("time until the last drone docks", episodes=20, recorded=1),
}
_USUAL_DRONES = 6


def profile(env_id: str) -> Profile:
    return _PROFILES.get(env_id, Profile())


def drones_in(env_id: str, config: "Config") -> int:
    """How many members of a batch fly each episode."""
    return config.swarm.drones if TASKS[env_id].swarm else 1


def scaled_episodes(episodes: int, drones: int) -> int:
    """Fewer for a large swarm, so that about as many drones fly in all."""
    return min(episodes, -(-episodes * _USUAL_DRONES // drones))
