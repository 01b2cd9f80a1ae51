"""The stages that give each drone its beliefs: the truth, or a navigator's estimate from the sensors."""

import functools
import pkgutil
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, gather
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._config.navigators import NAVIGATORS, TRACKER, TRUTH
from bandit_gym._flight.beliefs import adopt, begin_believing, note_fixes, update_fuel_and_fix_age
from bandit_gym._io.errors import InputError, Note
from bandit_gym._physics.dynamics import STATE_SIZE
from bandit_gym._stages.base import Batch, InfoColumns, Stage
from bandit_gym._stages.compiled import BELIEVE, Pass
from bandit_gym._stages.estimation_error import ERROR_KEYS, add_errors, mean_errors
from bandit_gym.tasks._registry import believed_config

MAX_FILTERED_ENVS = 2**17  # the largest filter takes 10 kB for each


class Shutters(Stage):
    """Cameras with options keep what was in front of them until its fix is due."""

    def __init__(self, batch: Batch) -> None:
        self._cameras = batch.instruments.cameras

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return bool(batch.instruments.cameras)

    def restart(self, batch: Batch, envs: Ints) -> None:
        for camera in self._cameras:
            camera.expose(batch.drones, envs, batch.hosts, batch.host_reports)

    def step(self, batch: Batch) -> None:
        self.restart(batch, batch.everyone)

    def state_arrays(self) -> dict[str, Any]:
        return {f"camera {index}": camera.instants for index, camera in enumerate(self._cameras)}


class Navigation(Stage):
    """What can be asked of either source of the beliefs."""

    navigator: Any = None
    opaque_navigator: Any = None  # one that does not show its state as arrays, and so can only be copied whole

    def __init__(self, batch: Batch) -> None:
        self.beliefs = batch.beliefs
        self._valve_beliefs = batch.valve_beliefs
        self._size = batch.size

    def estimate(self) -> Floats:
        return gather(self.beliefs, "state", self._size)

    def covariance(self) -> Floats:
        return np.zeros((self._size, 6, 6))

    def failed_valves(self) -> NDArray[np.bool_]:
        return np.zeros(self.leaks().shape, np.bool_)

    def leaks(self) -> Floats:
        return gather(self._valve_beliefs, "leak", self._size)


class TrueState(Navigation, Pass):
    parts = BELIEVE

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.config.navigation == TRUTH

    def restart(self, batch: Batch, envs: Ints) -> None:
        self.run_on(batch, envs)

    relaunch = restart


@dataclass
class _Part:
    """A navigator, and the run of whole blocks that it serves."""

    navigator: Any
    rows: slice
    blocks: slice


class Estimation(Navigation):
    """It believes a navigator, which is given the readings and nothing else. Each thread may have one of its own."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        config, size = believed_config(batch.config, batch.task_id), batch.size
        if size > MAX_FILTERED_ENVS:
            raise InputError(f"with a navigator, a batch has at most {MAX_FILTERED_ENVS:,} environments, not {size:,}")
        self._name = config.navigation
        if self._name == "joint" and sum(fault.kind in ("leak", "open") for fault in batch.config.faults) > 1:
            warnings.warn('"joint" models one leak at a time, so expect poor estimates with more', Note, stacklevel=2)
        factory = batch.navigator_factory or _load_factory(self._name)
        # A user's navigator is promised the whole batch, and need not be safe in threads.
        in_threads = self._name in NAVIGATORS and self._name != TRACKER and not batch.instruments.cameras
        threads = batch.threads.count if in_threads else 1
        count = -(-len(batch.drones) // threads)
        self._parts = []
        for first in range(0, len(batch.drones), count):
            rows = slice(first * LANES, min((first + count) * LANES, size))
            self._parts.append(_Part(factory(config, rows.stop - rows.start), rows, slice(first, first + count)))
        for method in ("reset", "update"):
            if not callable(getattr(self.navigator, method, None)):
                raise InputError(f"the navigator {self._name} has no {method} method; see bandit_gym.Navigator")
        if batch.thrusters is not None and not hasattr(self.navigator, "_use_thrusters"):
            warnings.warn(f"the navigator {self._name} is not given the thruster model's estimates", Note, stacklevel=2)
        if self._name == TRACKER:
            batch.firing_samples = self.navigator.firing_samples
        # There is no fuel gauge: the drone counts its firings.
        vehicle = config.vehicle
        flow = vehicle.step / (vehicle._exhaust_speed * vehicle.propellant)
        self.share_per_firing = flow * np.array([thruster.thrust for thruster in vehicle.thrusters])
        self._nominal_gains = np.ones((size, vehicle.valve_count))
        self._no_leaks = np.zeros((size, vehicle.valve_count))
        self._delays = [float(camera.delay) for camera in config.sensors._cameras]
        self._error_sums = np.zeros((size, len(ERROR_KEYS) + 1))

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.config.navigation != TRUTH

    @property
    def navigator(self) -> Any:
        return self._parts[0].navigator

    @property
    def opaque_navigator(self) -> Any:
        return None if hasattr(self.navigator, "state_arrays") else self.navigator

    @opaque_navigator.setter
    def opaque_navigator(self, navigator: Any) -> None:
        if navigator is not None:
            self._parts[0].navigator = navigator

    def restart(self, batch: Batch, envs: Ints) -> None:
        self.relaunch(batch, envs)
        self._error_sums[envs] = 0.0

    def relaunch(self, batch: Batch, envs: Ints) -> None:
        first = batch.instruments.first_estimates(batch.drones, envs)
        begin_believing(batch.beliefs, envs, first)
        for part in self._parts:
            if (own := (part.rows.start <= envs) & (envs < part.rows.stop)).any():
                members = envs[own] - part.rows.start
                part.navigator.reset(members, first[own])
                adopt(batch.beliefs[part.blocks], batch.valve_beliefs[part.blocks], members, *self._outputs(part))

    def step(self, batch: Batch) -> None:
        batch.threads.run([functools.partial(self._update, batch, part) for part in self._parts])

    def _update(self, batch: Batch, part: _Part) -> None:
        drones, beliefs, valves = (
            batch.drones[part.blocks],
            batch.beliefs[part.blocks],
            batch.valve_beliefs[part.blocks],
        )
        duties = None if batch.duties is None else batch.duties[part.rows]
        readings = batch.instruments.read(drones, part.rows.stop - part.rows.start, duties, flying_only=True)
        envs = readings.wanted.nonzero()[0]
        update_fuel_and_fix_age(beliefs, valves, envs, readings.valves, self.share_per_firing, batch.config.step)
        found = [fix.found for fix in readings.fixes] or [readings.camera_fix]
        for each, delay in zip(found, self._delays, strict=True):
            note_fixes(beliefs, each, delay)
        if batch.thrusters is not None and hasattr(part.navigator, "_use_thrusters"):
            model = batch.thrusters
            estimates = (model.assumed, model.assumed_sd, model.mean, model.supply)
            part.navigator._use_thrusters(*(each[part.rows] for each in estimates))
        part.navigator.update(readings)
        estimate, covariance, gains, leaks = self._outputs(part)
        adopt(beliefs, valves, envs, estimate, covariance, gains, leaks)
        add_errors(drones, beliefs, envs, covariance, self._error_sums[part.rows])

    def summary(self, batch: Batch, env: int) -> dict[str, Any]:
        return mean_errors(self._error_sums[env].tolist())

    def info(self, batch: Batch) -> InfoColumns:
        return mean_errors(self._error_sums.T)

    def state_arrays(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {"error sums": self._error_sums}
        for part in self._parts if self.opaque_navigator is None else ():
            size = part.rows.stop - part.rows.start
            for name, array in part.navigator.state_arrays().items():
                if not isinstance(array, np.ndarray) or array.shape[:1] != (size,) or array.dtype.names:
                    raise InputError(f"the navigator {self._name} must give state_arrays()[{name!r}] {size} rows")
                arrays.setdefault(f"navigator {name}", []).append(array)
        return arrays

    def covariance(self) -> Floats:
        return np.concatenate([self._outputs(part)[1] for part in self._parts])

    def failed_valves(self) -> NDArray[np.bool_]:
        failed = super().failed_valves()
        for part in self._parts:
            own = failed[part.rows]
            flags = np.asarray(getattr(part.navigator, "failed_valves", own), np.bool_)
            if flags.shape != own.shape:
                raise InputError(
                    f"the navigator {self._name} must keep failed_valves as {own.shape}, not {flags.shape}"
                )
            own[:] = flags
        return failed

    def _outputs(self, part: _Part) -> tuple[Floats, Floats, Floats, Floats]:
        """The estimate, covariance, gains and leaks, checked: compiled code would read past the end of a wrong one."""
        navigator, (n, valves) = part.navigator, self._no_leaks[part.rows].shape
        estimate = np.ascontiguousarray(getattr(navigator, "estimate", ()), np.float64)
        # These two may be views into a filter's larger arrays, which would cost more to copy than to read.
        covariance = np.asarray(getattr(navigator, "covariance", ()), np.float64)
        gains = np.asarray(getattr(navigator, "gains", self._nominal_gains[part.rows]), np.float64)
        leaks = np.asarray(getattr(navigator, "leaks", self._no_leaks[part.rows]), np.float64)
        k = max((*covariance.shape[-1:], 6))
        shapes = (estimate.shape, covariance.shape, gains.shape, leaks.shape)
        if shapes != ((n, STATE_SIZE), (n, k, k), (n, valves), (n, valves)):
            raise InputError(
                f"the navigator {self._name} must keep an estimate of shape ({n}, {STATE_SIZE}), a covariance of "
                f"({n}, k, k) with k ≥ 6, and any gains and leaks as ({n}, {valves}); "
                f"it has {', '.join(map(str, shapes))}"
            )
        return estimate, covariance, gains, leaks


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
