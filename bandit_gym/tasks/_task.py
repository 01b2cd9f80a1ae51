"""The class of every task."""

from typing import TYPE_CHECKING, ClassVar, NamedTuple

if TYPE_CHECKING:
    from bandit_gym.config import Config


class Profile(NamedTuple):
    """Which shipped settings suit a task, and how the commands run and describe it. A subclass inherits them."""

    tuned_as: str = "Bandit/Sortie-v0"  # its table of gains and planner settings; Sortie's fly every kind of goal
    recipe: str | None = None  # the default for PPO
    policies: str | None = None  # what the names of its pretrained runs start with
    time_label: str | None = "time to finish"  # None where every success lasts the same
    docks: bool = False
    has_curve: bool = False  # whether the potential controller is tuned for a range of paces
    episodes: int = 200  # of a benchmark, by default
    recorded: int = 4  # flights of each entry in a report


class Task:
    time_limit: float = 240.0  # s
    camera: str = "slow"
    _profile: ClassVar[Profile] = Profile()
    _swarm: ClassVar[bool] = False  # if so, it is a PettingZoo mission and no Gymnasium environment
    _rules: ClassVar[str]  # the entry point of its compiled rules; a string, so that registering loads no compiler

    def __init__(self, config: "Config") -> None:
        self.config = config
