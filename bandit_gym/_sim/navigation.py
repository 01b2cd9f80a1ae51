"""The navigation stage: from the sensors, through a navigator, to each drone's beliefs."""

import functools
import pkgutil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks, gather
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.threads import Threads
from bandit_gym._config.navigators import NAVIGATORS, TRUTH
from bandit_gym._flight.beliefs import BeliefBlock, adopt, begin_believing, begin_on_truth, keep_books, note_fixes
from bandit_gym._flight.valve_health import leak_of
from bandit_gym._io.errors import InputError
from bandit_gym._physics.dynamics import STATE_SIZE
from bandit_gym._physics.sensors import Instruments
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym._sim.estimation_error import ERROR_KEYS, add_errors, mean_errors
from bandit_gym._sim.navigator_protocol import NavigatorFactory
from bandit_gym.config import Config
from bandit_gym.tasks._registry import TASKS

MAX_FILTERED_ENVS = 2**17  # the largest filter takes 10 kB for each


def believed_config(config: Config, task_id: str) -> Config:
    """What a navigator is told: the design, and its cameras, but not what will fail."""
    filled = (camera._filled(TASKS[task_id].camera) for camera in config.sensors._cameras)
    sensors = config.sensors.model_copy(update=dict(zip(("camera", "host_camera"), filled, strict=False)))
    return config.model_copy(update={"faults": (), "sensors": sensors})


class Navigation:
    """Believes the truth."""

    estimates = False
    navigator: Any = None

    def __init__(self, config: Config, size: int) -> None:
        self.beliefs = BeliefBlock.allocate(size, valves=config.vehicle.valve_count)
        self.beliefs["gains"][:] = 1.0
        self._size, self._vehicle = size, config.vehicle

    def restart(self, drones: Blocks[DroneBlock], envs: Ints) -> None:
        begin_on_truth(self.beliefs, drones, envs, self._vehicle.propellant)

    def update(self, drones: Blocks[DroneBlock], duties: Floats | None) -> None:
        """After the plant's step. The truth needs nothing here: `believe_truth` copies it in the plant's own pass."""

    def summary(self, env: int) -> dict[str, Any]:
        """What an episode's `info` says of its navigation."""
        return {}

    def errors(self) -> dict[str, Floats]:
        """The same for every sub-environment."""
        sums = self.stores().get("error sums")
        return {} if sums is None else mean_errors(np.concatenate(sums).T)

    def stores(self) -> dict[str, list[Any]]:
        """All that changes in flight, as a snapshot takes it."""
        return {"beliefs": [self.beliefs]}

    @property
    def opaque_navigator(self) -> Any:
        """A navigator that does not show its state as arrays, and so can only be copied whole."""
        return None if self.navigator is None or hasattr(self.navigator, "state_arrays") else self.navigator

    @opaque_navigator.setter
    def opaque_navigator(self, navigator: Any) -> None:
        if navigator is not None:
            self.navigator = navigator

    def estimate(self) -> Floats:
        return gather(self.beliefs, "state", self._size)

    def covariance(self) -> Floats:
        return np.zeros((self._size, 6, 6))

    def failed_valves(self) -> NDArray[np.bool_]:
        return np.zeros((self._size, self._vehicle.valve_count), np.bool_)

    def leaks(self) -> Floats:
        return leak_of(gather(self.beliefs, "gains", self._size))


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
        flow = vehicle.step / (vehicle._exhaust_speed * vehicle.propellant)
        self._share_per_firing = flow * np.array([thruster.thrust for thruster in vehicle.thrusters])
        self._nominal_gains, self._no_leaks = (
            np.ones((size, vehicle.valve_count)),
            np.zeros((size, vehicle.valve_count)),
        )
        self._delays = [float(camera.delay) for camera in config.sensors._cameras]
        self._error_sums = np.zeros((size, len(ERROR_KEYS) + 1))

    def restart(self, drones: Blocks[DroneBlock], envs: Ints) -> None:
        first = self._instruments.first_estimates(drones, envs)
        begin_believing(self.beliefs, envs, first)
        self.navigator.reset(envs, first)
        adopt(self.beliefs, envs, *self._outputs())
        self._error_sums[envs] = 0.0

    def update(self, drones: Blocks[DroneBlock], duties: Floats | None) -> None:
        readings = self._instruments.read(drones, duties, flying_only=True)
        envs = readings.wanted.nonzero()[0]
        keep_books(self.beliefs, envs, readings.valves, self._share_per_firing, self._vehicle.step)
        for found, delay in zip(
            [fix.found for fix in readings.fixes] or [readings.camera_fix], self._delays, strict=True
        ):
            note_fixes(self.beliefs, found, delay)
        self.navigator.update(readings)
        estimate, covariance, gains, leaks = self._outputs()
        adopt(self.beliefs, envs, estimate, covariance, gains, leaks)
        add_errors(drones, self.beliefs, envs, covariance, self._error_sums)

    def summary(self, env: int) -> dict[str, Any]:
        return mean_errors(self._error_sums[env].tolist())

    def stores(self) -> dict[str, list[Any]]:
        own = self.navigator.state_arrays() if self.opaque_navigator is None else {}
        for name, array in own.items():
            if not isinstance(array, np.ndarray) or array.shape[:1] != (self._size,) or array.dtype.names:
                raise InputError(f"the navigator {self._name} must give state_arrays()[{name!r}] {self._size} rows")
        return (
            super().stores() | {"error sums": [self._error_sums]} | {f"navigator {name}": [own[name]] for name in own}
        )

    def covariance(self) -> Floats:
        return self._outputs()[1].copy()

    def failed_valves(self) -> NDArray[np.bool_]:
        none = super().failed_valves()
        failed = np.array(getattr(self.navigator, "failed_valves", none), np.bool_)
        if failed.shape != none.shape:
            raise InputError(f"the navigator {self._name} must keep failed_valves as {none.shape}, not {failed.shape}")
        return failed

    def _outputs(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The estimate, covariance, gains and leaks, checked: compiled code would read past the end of a wrong one."""
        n, valves, navigator = self._size, self._vehicle.valve_count, self.navigator
        estimate = np.ascontiguousarray(getattr(navigator, "estimate", ()), np.float64)
        # These two may be views into a filter's larger arrays, which would cost more to copy than to read.
        covariance = np.asarray(getattr(navigator, "covariance", ()), np.float64)
        gains = np.asarray(getattr(navigator, "gains", self._nominal_gains), np.float64)
        leaks = np.asarray(getattr(navigator, "leaks", self._no_leaks), np.float64)
        k = max((*covariance.shape[-1:], 6))
        shapes = (estimate.shape, covariance.shape, gains.shape, leaks.shape)
        if shapes != ((n, STATE_SIZE), (n, k, k), (n, valves), (n, valves)):
            raise InputError(
                f"the navigator {self._name} must keep an estimate of shape ({n}, {STATE_SIZE}), a covariance of "
                f"({n}, k, k) with k ≥ 6, and any gains and leaks as ({n}, {valves}); "
                f"it has {', '.join(map(str, shapes))}"
            )
        return estimate, covariance, gains, leaks


class _SplitEstimation(Navigation):
    """A navigator for each thread, over a run of whole blocks. A built-in filter keeps its drones apart."""

    estimates = True

    def __init__(self, config: Config, size: int, factory: NavigatorFactory, threads: Threads) -> None:
        super().__init__(config, size)
        self._threads = threads
        self._part_size = LANES * -(-len(self.beliefs) // threads.count)
        sizes = [min(self._part_size, size - first) for first in range(0, size, self._part_size)]
        self._parts = [_Estimation(config, Instruments(config, each), factory) for each in sizes]
        self._share_beliefs()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._share_beliefs()  # a copy of a view is a view no more

    def restart(self, drones: Blocks[DroneBlock], envs: Ints) -> None:
        owners, places = np.divmod(envs, self._part_size)
        for index in set(owners.tolist()):
            self._parts[index].restart(self._blocks_of(index, drones), places[owners == index])

    def update(self, drones: Blocks[DroneBlock], duties: Floats | None) -> None:
        jobs = []
        for index, part in enumerate(self._parts):
            own = None if duties is None else duties[index * self._part_size :][: self._part_size]
            jobs.append(functools.partial(part.update, self._blocks_of(index, drones), own))
        self._threads.run(jobs)

    def summary(self, env: int) -> dict[str, Any]:
        return self._parts[env // self._part_size].summary(env % self._part_size)

    def stores(self) -> dict[str, list[Any]]:
        parts = [part.stores() for part in self._parts]
        return {name: [part[name][0] for part in parts] for name in parts[0]} | super().stores()

    def covariance(self) -> Floats:
        return np.concatenate([part.covariance() for part in self._parts])

    def failed_valves(self) -> NDArray[np.bool_]:
        return np.concatenate([part.failed_valves() for part in self._parts])

    def _share_beliefs(self) -> None:
        for index, part in enumerate(self._parts):
            part.beliefs = self._blocks_of(index, self.beliefs)

    def _blocks_of(self, index: int, blocks: Blocks[Any]) -> Blocks[Any]:
        count = self._part_size // LANES
        return blocks[index * count : (index + 1) * count]


def make_navigation(
    config: Config, instruments: Instruments, factory: NavigatorFactory | None, threads: Threads
) -> Navigation:
    size = instruments.size
    if config.navigation == TRUTH:
        return Navigation(config, size)
    if size > MAX_FILTERED_ENVS:
        raise InputError(f"with a navigator, a batch has at most {MAX_FILTERED_ENVS:,} environments, not {size:,}")
    # A user's navigator is promised the whole batch, and need not be safe in threads.
    if threads.count > 1 and size > LANES and config.navigation in NAVIGATORS and not instruments.cameras:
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
