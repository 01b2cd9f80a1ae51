"""The class of every task, and the decorators that add to one."""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._io.errors import InputError, positive_number, whole_number

if TYPE_CHECKING:
    from bandit_gym.config import Config

REWARD_TERMS = ("time", "fuel", "waypoint", "outcome", "shaping")
_MAX_OBSERVATIONS = 4096

_Method = TypeVar("_Method", bound=Callable[..., Any])


class Drones(Protocol):
    """A task's methods are given N drones in flight, as read-only arrays in SI units with a row for each drone.

    `len(drones)` is N, which changes from call to call.

    Attributes:
        state: The next four fields side by side, of shape (N, 13).
        position, velocity: These are in the Hill frame.
        attitude: The quaternion (x, y, z, w) from the body to the Hill frame.
        rate: The body rate, in the body frame.
        camera_axis: The unit vector along which the camera looks, in the Hill frame.
        position_sd: The navigator's σ of position, which is zero for the truth.
        goal: The goal's position, in the Hill frame.
        goal_state: The whole goal, laid out as `state`.
        valves: The commands of the last step.
        steps, time: The steps and the seconds since the episode began.
        outcome: Each drone's `Outcome`, for the methods that see the truth.
        memory: The task's own arrays, which `reset` and `update` may change.
    """

    state: NDArray[np.float64]
    position: NDArray[np.float64]
    velocity: NDArray[np.float64]
    attitude: NDArray[np.float64]
    rate: NDArray[np.float64]
    camera_axis: NDArray[np.float64]
    position_sd: NDArray[np.float64]
    goal: NDArray[np.float64]
    goal_state: NDArray[np.float64]
    valves: NDArray[np.int8]
    steps: NDArray[np.int64]
    time: NDArray[np.float64]
    outcome: NDArray[np.int8]
    memory: dict[str, NDArray[Any]]

    def __len__(self) -> int: ...

    def to_body(self, vectors: ArrayLike) -> NDArray[np.float64]:
        """Turn vectors of the Hill frame, a row for each drone or one for all, into each drone's body frame."""
        ...

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, size: int | None = None) -> NDArray[np.float64]:
        """Draw uniform numbers of shape (N,) or (N, size), which follow each episode's seed."""
        ...

    def normal(self, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0, size: int | None = None) -> NDArray[np.float64]:
        """Draw normal numbers of shape (N,) or (N, size), which follow each episode's seed."""
        ...


class Profile(NamedTuple):
    """Which shipped settings suit a task, and how the commands run and describe it."""

    recipe: str | None = None  # the default for PPO
    policies: str | None = None  # what the names of its pretrained runs start with
    time_label: str | None = "time to finish"  # None where every success lasts the same
    docks: bool = False
    holds_pose: bool = False  # whether it is judged by how well the drone keeps to a position and an attitude
    has_curve: bool = False  # whether the potential controller is tuned for a range of paces
    episodes: int = 200  # of a benchmark, by default
    recorded: int = 4  # flights of each entry in a report


POSES = Profile(recipe="pose", time_label=None, holds_pose=True)


class Task:
    """A task says what the drone is to do. Subclass this or a built-in task, and pass the class to `register_task`.

    With nothing changed, the drone starts 1 to 2 m from the host and must dock. Every method works on a batch of
    `Drones` in NumPy, and may return one value for all of them. Keep what changes in `drones.memory`, and not on
    `self`, so that resets, snapshots and batches work. The decorators `reward`, `observation`, `metric` and `cost` add
    more.

    Attributes:
        time_limit: The length of an episode, in s.
        range: The distance from the host at which a drone is lost, in m. Set it if your goals lie beyond 2 m.
        camera: The camera's preset, `"slow"` or `"fast"`.
        needs_camera: Whether velocity actions keep the camera on the host even on the true state.
        start: Keys of the config's `task.start`, which are laid over those of the base class.
        reward_weights: Factors on the built-in reward terms `time`, `fuel`, `waypoint`, `outcome` and `shaping`.
        memory: For each name, the number or array with which a drone begins an episode. It fixes the shape and the
            type.
        tuned_as: The built-in task whose settings the potential controller and the planner use.
    """

    time_limit: float = 240.0
    range: float | None = None
    camera: str = "slow"
    needs_camera: bool = False
    start: Mapping[str, Any] = {}
    reward_weights: Mapping[str, float] = {}
    memory: Mapping[str, ArrayLike] = {}
    tuned_as: str = "Bandit/Sortie-v0"  # whose settings fly to every kind of goal

    _profile: ClassVar[Profile] = Profile()
    _envelope: ClassVar[Mapping[str, float]] = {}  # limits of capture, which hold beside those of the config's host
    _recharges: ClassVar[bool] = False  # whether it has a battery, and goes on after a docking
    _swarm: ClassVar[bool] = False  # if so, it is a PettingZoo mission and no Gymnasium environment
    # The entry point of its compiled rules; a string, so that registering loads no compiler.
    _rules: ClassVar[str] = "bandit_gym.tasks._docking:dock"

    def __init__(self, config: "Config") -> None:
        self.config = config

    def initial_state(self, drones: Drones, /) -> ArrayLike:
        """Return the (N, 13) true states to begin from, given those that `start` has drawn."""
        return drones.state

    def reset(self, drones: Drones, /) -> None:
        """Set `drones.memory` for a new episode. Like `update`, it runs twice, with the same random numbers."""

    def update(self, drones: Drones, /) -> None:
        """Change `drones.memory` after a step: once on the truth, and once, in a second memory, on the estimate."""

    def goal(self, drones: Drones, /) -> ArrayLike:
        """Return the (N, 3) positions to fly to, from the estimate. The goal `config.dock_position` means to dock."""
        return drones.goal

    def goal_state(self, drones: Drones, /) -> ArrayLike:
        """Return the (N, 13) states to keep to, from the estimate, in place of `goal`. They may move.

        A task with this method is observed, rewarded and judged as Track is.
        """
        return drones.goal_state

    def outcome(self, drones: Drones, /) -> ArrayLike:
        """Return each drone's `Outcome`, from the truth. It may replace an end, but not undo one."""
        return drones.outcome


class Piece(NamedTuple):
    """What a decorator has made of a method."""

    kind: str
    size: int = 1
    scale: float | None = None


def _marked(method: _Method, piece: Piece) -> _Method:
    method._piece = piece  # pyright: ignore[reportFunctionMemberAccess]
    return method


def reward(method: _Method) -> _Method:
    """Add the method's (N,) result, from the truth, to each step's reward. Its key is `reward_<name>`."""
    return _marked(method, Piece("reward"))


def cost(method: _Method) -> _Method:
    """Add the method's (N,) result, from the truth, to each step's safety `cost` in a numeric info."""
    return _marked(method, Piece("cost"))


def metric(method: _Method) -> _Method:
    """Report the method's (N,) result, from the truth, in an episode's last info and in benchmarks."""
    return _marked(method, Piece("metric"))


def observation(size: int = 1, scale: float = 1.0) -> Callable[[_Method], _Method]:
    """Append the method's (N, size) result x, from the estimate, to the observation, as x / (scale + |x|)."""
    if callable(size):
        raise InputError("write @observation(size=...) with the number of values that the method returns")
    size = whole_number("an observation's size", size, 1, _MAX_OBSERVATIONS)
    return lambda method: _marked(method, Piece("observation", size, positive_number("its scale", scale)))


@functools.cache
def pieces(task: type[Task], kind: str) -> dict[str, Piece]:
    """By the method's name, those of base classes first. A method that replaces one keeps its mark; None drops it."""
    found = {}
    for base in reversed(task.__mro__):
        found |= {name: each._piece for name, each in vars(base).items() if hasattr(each, "_piece")}
    return {name: piece for name, piece in found.items() if piece.kind == kind and getattr(task, name) is not None}


def replaces(task: type[Task], *methods: str) -> bool:
    """A reward, metric or other piece that only shares such a name replaces nothing."""
    own = [getattr(task, method) for method in methods if getattr(task, method) is not getattr(Task, method)]
    return any(not hasattr(method, "_piece") for method in own)


def profile_of(task: type[Task]) -> Profile:
    """A subclass keeps that of a built-in task, unless it changes what is to be done."""
    own = task._profile
    if replaces(task, "goal_state") or (own.holds_pose and replaces(task, "goal", "outcome")):
        return POSES._replace(policies=None if pieces(task, "observation") else "track")
    if replaces(task, "goal", "outcome"):
        return Profile(episodes=min(own.episodes, Profile().episodes))
    return own._replace(policies=None) if pieces(task, "observation") else own


def reward_weights(task: type[Task]) -> dict[str, float]:
    """On a pose, accuracy earns a reward at every step, so by default time and shaping count for nothing."""
    return ({"time": 0.0, "shaping": 0.0} if profile_of(task).holds_pose else {}) | dict(task.reward_weights)


def metric_names(task: type[Task]) -> tuple[str, ...]:
    """With reward terms of its own, a task also reports their sum over the episode."""
    return (*pieces(task, "metric"), *(["task_reward"] if pieces(task, "reward") else []))
