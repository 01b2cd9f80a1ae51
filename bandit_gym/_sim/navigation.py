"""The navigation stage: what each drone believes about itself, which is all that an observation may show."""

import functools
import math
import pkgutil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Block, Blocks, allocate, block_dtype, gather
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.threads import Threads
from bandit_gym._compute.vectors import normalized
from bandit_gym._io.errors import InputError
from bandit_gym._physics.constants import STANDARD_GRAVITY, STEP, VALVES
from bandit_gym._physics.dynamics import STATE_SIZE, State, get_state, put_state, read_state
from bandit_gym._physics.sensors import Instruments
from bandit_gym._sim.estimation_error import ERROR_KEYS, add_errors, mean_errors
from bandit_gym._sim.navigators import NAVIGATORS, TRUTH, NavigatorFactory
from bandit_gym.config import Config
from bandit_gym.tasks._registry import TASKS

BELIEFS = block_dtype(
    state=(np.float64, (STATE_SIZE,)),
    gains=(np.float64, (VALVES,)),  # thrust over nominal thrust
    position_sd=(np.float64, ()),  # m
    velocity_sd=(np.float64, ()),  # m/s
    fix_age=(np.float64, ()),  # s since the camera last saw the host
    propellant=(np.float64, ()),  # the share of a full tank
)
MAX_FILTERED_ENVS = 2**17  # the largest filter takes 10 kB for each
_UNKNOWN = 1e6  # the σ of an estimate that is not finite, and the size from which one counts as such


def believed_config(config: Config, task_id: str) -> Config:
    """What a navigator is told: the design, and its camera, but not what will fail."""
    camera = config.sensors.camera._filled(TASKS[task_id].camera)
    return config.model_copy(update={"faults": (), "sensors": config.sensors.model_copy(update={"camera": camera})})


class Navigation:
    """Believes the truth."""

    estimates = False

    def __init__(self, config: Config, size: int) -> None:
        self.beliefs = allocate(BELIEFS, size)
        self.beliefs["gains"] = 1.0
        self._size, self._full_tank = size, config.vehicle.propellant

    def restart(self, drones: Blocks, members: NDArray[np.int64]) -> None:
        _begin_on_truth(self.beliefs, drones, members, self._full_tank)

    def update(self, drones: Blocks) -> None:
        """After the plant's step. The truth needs nothing here: `believe_truth` copies it in the plant's own pass."""

    def summary(self, member: int) -> dict[str, Any]:
        """What an episode's `info` says of its navigation."""
        return {}

    def estimate(self) -> NDArray[np.float64]:
        return gather(self.beliefs, "state", self._size)

    def covariance(self) -> NDArray[np.float64]:
        return np.zeros((self._size, 6, 6))

    def failed_valves(self) -> NDArray[np.bool_]:
        return np.zeros((self._size, VALVES), np.bool_)


class _Estimation(Navigation):
    """Believes a navigator, which is given the readings and nothing else."""

    estimates = True

    def __init__(self, config: Config, instruments: Instruments, factory: NavigatorFactory) -> None:
        size, vehicle = instruments.size, config.vehicle
        super().__init__(config, size)
        self._name, self._instruments = config.navigation, instruments
        self.navigator = factory(config, size)
        for method in ("reset", "update"):
            if not callable(getattr(self.navigator, method, None)):
                raise InputError(f"the navigator {self._name} has no {method} method; see bandit_gym.Navigator")
        # There is no fuel gauge: the drone counts its firings.
        flow = STEP / (vehicle.isp * STANDARD_GRAVITY * vehicle.propellant)
        self._share_per_firing = flow * np.array([thruster.thrust for thruster in vehicle.thrusters])
        self._nominal_gains = np.ones((size, VALVES))
        self._error_sums = np.zeros((size, len(ERROR_KEYS) + 1))

    def restart(self, drones: Blocks, members: NDArray[np.int64]) -> None:
        first = self._instruments.first_estimates(drones, members)
        _begin(self.beliefs, members, first)
        self.navigator.reset(members, first)
        _adopt(self.beliefs, members, *self._outputs())
        self._error_sums[members] = 0.0

    def update(self, drones: Blocks) -> None:
        readings = self._instruments.read(drones, flying_only=True)
        members = readings.wanted.nonzero()[0]
        _keep_books(self.beliefs, members, readings.valves, readings.camera_fix, self._share_per_firing)
        self.navigator.update(readings)
        estimate, covariance, gains = self._outputs()
        _adopt(self.beliefs, members, estimate, covariance, gains)
        add_errors(drones, self.beliefs, members, covariance, self._error_sums)

    def summary(self, member: int) -> dict[str, Any]:
        return mean_errors(self._error_sums[member].tolist())

    def covariance(self) -> NDArray[np.float64]:
        return self._outputs()[1].copy()

    def failed_valves(self) -> NDArray[np.bool_]:
        none = super().failed_valves()
        failed = np.array(getattr(self.navigator, "failed_valves", none), np.bool_)
        if failed.shape != none.shape:
            raise InputError(f"the navigator {self._name} must keep failed_valves as {none.shape}, not {failed.shape}")
        return failed

    def _outputs(self) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        """The estimate, covariance and gains, checked: compiled code would read past the end of a wrong one."""
        n, navigator = self._size, self.navigator
        estimate = np.ascontiguousarray(getattr(navigator, "estimate", ()), np.float64)
        # These two may be views into a filter's larger arrays, which would cost more to copy than to read.
        covariance = np.asarray(getattr(navigator, "covariance", ()), np.float64)
        gains = np.asarray(getattr(navigator, "gains", self._nominal_gains), np.float64)
        k = max((*covariance.shape[-1:], 6))
        shapes = (estimate.shape, covariance.shape, gains.shape)
        if shapes != ((n, STATE_SIZE), (n, k, k), (n, VALVES)):
            raise InputError(
                f"the navigator {self._name} must keep an estimate of shape ({n}, {STATE_SIZE}), a covariance of "
                f"({n}, k, k) with k ≥ 6, and any gains as ({n}, {VALVES}); it has {', '.join(map(str, shapes))}"
            )
        return estimate, covariance, gains


class _SplitEstimation(Navigation):
    """A navigator for each thread, over a run of whole blocks. No member of a built-in filter depends on another."""

    estimates = True

    def __init__(self, config: Config, size: int, factory: NavigatorFactory, threads: Threads) -> None:
        super().__init__(config, size)
        self._threads = threads
        self._part_size = LANES * -(-len(self.beliefs) // threads.count)
        sizes = [min(self._part_size, size - first) for first in range(0, size, self._part_size)]
        self._parts = [_Estimation(config, Instruments(config.sensors, each), factory) for each in sizes]
        self._share_beliefs()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._share_beliefs()  # a copy of a view is a view no more

    def restart(self, drones: Blocks, members: NDArray[np.int64]) -> None:
        owners, places = np.divmod(members, self._part_size)
        for index in set(owners.tolist()):
            self._parts[index].restart(self._blocks_of(index, drones), places[owners == index])

    def update(self, drones: Blocks) -> None:
        parts = enumerate(self._parts)
        self._threads.run([functools.partial(part.update, self._blocks_of(index, drones)) for index, part in parts])

    def summary(self, member: int) -> dict[str, Any]:
        return self._parts[member // self._part_size].summary(member % self._part_size)

    def covariance(self) -> NDArray[np.float64]:
        return np.concatenate([part.covariance() for part in self._parts])

    def failed_valves(self) -> NDArray[np.bool_]:
        return np.concatenate([part.failed_valves() for part in self._parts])

    def _share_beliefs(self) -> None:
        for index, part in enumerate(self._parts):
            part.beliefs = self._blocks_of(index, self.beliefs)

    def _blocks_of(self, index: int, blocks: Blocks) -> Blocks:
        count = self._part_size // LANES
        return blocks[index * count : (index + 1) * count]


def make_navigation(
    config: Config, instruments: Instruments, factory: NavigatorFactory | None, threads: Threads
) -> Navigation:
    size = instruments.size
    if config.navigation == TRUTH:
        return Navigation(config, size)
    if size > MAX_FILTERED_ENVS:
        raise InputError(f"with a navigator, a batch has at most {MAX_FILTERED_ENVS:,} members, not {size:,}")
    # A user's navigator is promised the whole batch, and need not be safe in threads.
    if threads.count > 1 and size > LANES and config.navigation in NAVIGATORS:
        return _SplitEstimation(config, size, _load_factory(config.navigation), threads)
    return _Estimation(config, instruments, factory or _load_factory(config.navigation))


def _load_factory(navigation: str) -> Any:
    if navigation.startswith("."):
        raise InputError(f"cannot load the navigator {navigation}: give the module's full name, with no leading dot")
    try:
        factory = pkgutil.resolve_name(NAVIGATORS.get(navigation, navigation))
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"cannot load the navigator {navigation}: {error}") from error
    if not callable(factory):
        raise InputError(f"the navigator {navigation} must be a class or a function, not a {type(factory).__name__}")
    return factory


@inline
def believe_truth(belief: Block, drone: Block, lanes: int, full_tank: float) -> None:
    for i in range(lanes):
        _copy_truth(belief, drone, i, full_tank)


@inline
def _copy_truth(belief: Block, drone: Block, i: int, full_tank: float) -> None:
    put_state(belief.state, i, get_state(drone.state, i))
    belief.propellant[i] = drone.propellant[i] / full_tank


@kernel
def _begin_on_truth(beliefs: Blocks, drones: Blocks, members: NDArray[np.int64], full_tank: float) -> None:
    for member in members:
        _copy_truth(beliefs[member // LANES], drones[member // LANES], member % LANES, full_tank)


@kernel
def _begin(beliefs: Blocks, members: NDArray[np.int64], first: NDArray[np.float64]) -> None:
    for row, member in enumerate(members):
        belief, i = beliefs[member // LANES], member % LANES
        put_state(belief.state, i, read_state(first[row]))
        belief.fix_age[i], belief.propellant[i] = 0.0, 1.0


@kernel
def _keep_books(beliefs: Blocks, members: NDArray[np.int64], valves: Any, fixes: Any, share_per_firing: Any) -> None:
    for member in members:
        belief, i = beliefs[member // LANES], member % LANES
        belief.fix_age[i] = 0.0 if fixes[member] else belief.fix_age[i] + STEP
        for k in range(VALVES):
            belief.propellant[i] = max(belief.propellant[i] - valves[member, k] * share_per_firing[k], 0.0)


@kernel
def _adopt(beliefs: Blocks, members: NDArray[np.int64], estimates: Any, covariances: Any, gains: Any) -> None:
    for member in members:
        belief, i, P = beliefs[member // LANES], member % LANES, covariances[member]
        position_H, velocity_H, attitude, rate_B = read_state(estimates[member])
        state = State(position_H, velocity_H, normalized(attitude), rate_B)
        size = 0.0
        for value in position_H + velocity_H + state.attitude + rate_B:
            size += abs(value)
        position_sd = math.sqrt((P[0, 0] + P[1, 1] + P[2, 2]) / 3)
        velocity_sd = math.sqrt((P[3, 3] + P[4, 4] + P[5, 5]) / 3)
        # NaN fails each of these comparisons.
        if size < _UNKNOWN:
            put_state(belief.state, i, state)
        belief.position_sd[i] = position_sd if size + position_sd < _UNKNOWN else _UNKNOWN
        belief.velocity_sd[i] = velocity_sd if size + velocity_sd < _UNKNOWN else _UNKNOWN
        for k in range(VALVES):
            belief.gains[k, i] = gains[member, k] if abs(gains[member, k]) < _UNKNOWN else 1.0
