"""The potential-function controller of Scarritt and Swartwout: the baseline."""

import functools
import math
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import tomli_w
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bandit_gym._envs.actions import Masks
from bandit_gym._envs.observations import Observation
from bandit_gym._io.config_files import read_toml
from bandit_gym._io.errors import InputError
from bandit_gym._io.validation import describe_invalid
from bandit_gym._physics.host import host_shape
from bandit_gym._physics.scales import scales_of
from bandit_gym._physics.valve_health import gains_of, leak_of
from bandit_gym._sim.navigators import TRUTH
from bandit_gym.config import Config, Vehicle
from bandit_gym.tasks._registry import TASKS, is_swarm, profile

from .. import primitives
from .._agent import Agent, env_attribute
from .._host_frame import in_host_frame
from ..primitives import Approach, Avoidance, ByGoal, CameraPointing, Circulation, KeepOut, Waypoint
from .standard_fields import FieldGains, standard_errors
from .trigger import MOST_SEARCHED, GreedyTrigger, Trigger, valve_sets

GAINS_FILE = Path(__file__).with_name("gains.toml")
USERS_GAINS_FILE = "gains.toml"
_FORMAT = {"format": "bandit-gym-gains", "version": 1}

SPEEDS = ("keep_out_speed", "approach_speed", "circulation_speed", "waypoint_speed")
_LENGTHS = ("keep_out_radius", "waypoint_slowing", "avoided_radius")
_DOCKING_FIELD = (*SPEEDS[:3], "keep_out_radius", "keep_out_decay", "approach_decay")
_PACE_STEP = 0.75  # from the time of one point of the tuned curve to that of the next
_DRONE_RADIUS = Vehicle().radius
_BEYOND_CORNERS = 1.3  # times the distance at which a drone could touch a box or its panels
_LEAST_COST = 0.5  # bits²; with none, a valve that is a little strong chatters

_Gain = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_FieldLike = Callable[[Observation], NDArray[np.float64]]


class PotentialGains(BaseModel):
    """The constants of the docking field (equation 15), the waypoint and camera fields and the triggering rule."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    keep_out_radius: _Gain  # m
    keep_out_speed: _Gain  # m/s
    keep_out_decay: _Gain  # 1/rad
    approach_speed: _Gain  # m/s
    approach_decay: _Gain  # 1/rad
    circulation_speed: _Gain  # m/s
    camera_rate: _Gain  # rad/s
    rate_weight: _Gain  # m/rad: how a rate error counts against a velocity error
    valve_cost: Annotated[float, Field(ge=0, allow_inf_nan=False)]  # σ for each open valve, in bits²
    waypoint_speed: _Gain = 0.02  # m/s
    waypoint_slowing: _Gain = 0.4  # m
    avoided_radius: _Gain = 0.7  # m

    @classmethod
    def tuned(cls, task: str, navigation: str = TRUTH) -> "PotentialGains":
        """The gains that a search found for this task and navigator, or else the `shared` ones."""
        results = tuning_results(task)
        own = results.get("best" if navigation == TRUTH else navigation)
        return cls.shared(task) if own is None else cls(**own)

    @classmethod
    def shared(cls, task: str) -> "PotentialGains":
        """One set for all navigators, so that a comparison of filters changes nothing else."""
        results = tuning_results(task)
        return cls(**results.get("estimated", results["best"]))

    @classmethod
    def _load(cls, path: Path) -> "PotentialGains":
        table = read_toml(path)
        if table.get("format") != _FORMAT["format"]:
            raise InputError(f"{path} holds no gains from `bandit-gym tune`; a config goes after --config")
        if table.get("version") != _FORMAT["version"]:
            raise InputError(f"{path} has format version {table.get('version')!r}; upgrade bandit-gym to read it")
        try:
            return cls.model_validate({key: value for key, value in table.items() if key not in _FORMAT})
        except ValidationError as error:
            raise InputError(f"{path}: {describe_invalid(error, cls)}") from None

    def _to_toml(self) -> str:
        return tomli_w.dumps(_FORMAT | self.model_dump())

    def docking_field(self, drone_radius: float = _DRONE_RADIUS) -> "primitives.Field":
        """Equation 15."""
        return (
            KeepOut(self.keep_out_radius, self.keep_out_speed, self.keep_out_decay)
            + Circulation(self.circulation_speed)
            + Approach(self.approach_speed, self.approach_decay, drone_radius)
        )

    def for_vehicle(self, vehicle: Vehicle) -> "PotentialGains":
        """Gains of the default vehicle, for another beside the default host."""
        return self._scaled_to(Config(vehicle=vehicle, step=vehicle.step))

    def _scaled_to(self, config: Config) -> "PotentialGains":
        """The deadband is about (1 + `valve_cost`) / 2 bits. It follows the speeds, as far as the firings allow."""
        s = scales_of(config)
        if s == scales_of(Config()):
            return self
        factors = dict.fromkeys(SPEEDS, s.speed) | dict.fromkeys(_LENGTHS, s.length) | {"camera_rate": s.rate}
        factors["rate_weight"] = s.bit / s.turn_bit
        valve_cost = max((1 + self.valve_cost) * s.speed / s.bit - 1, _LEAST_COST)
        return self.replace(valve_cost=valve_cost, **{key: getattr(self, key) * factors[key] for key in factors})

    def replace(self, **changes: float) -> "PotentialGains":
        """A copy with some gains changed."""
        return PotentialGains(**(self.model_dump() | changes))


@functools.cache
def _all_results() -> dict[str, Any]:
    return tomllib.loads(GAINS_FILE.read_text("utf-8"))


def tuning_results(task: str) -> dict[str, Any]:
    """A task's table in the gains file: `best` and `curve` for the truth, each navigator's, and `estimated`."""
    results = _all_results()
    if task not in results:
        if task in TASKS and not is_swarm(task):
            return results[TASKS[task].tuned_as]
        raise InputError(f"Scarritt's controller has no gains for {task!r}, only for {', '.join(results)}")
    return results[task]


def stored_gains(path: Path) -> PotentialGains | None:
    """Those of a TOML file, or of a folder that `tune` wrote."""
    path = path / USERS_GAINS_FILE if path.is_dir() else path
    return PotentialGains._load(path) if path.suffix.lower() == ".toml" and path.is_file() else None


def tuned_navigation(config: Config) -> str:
    """Whose gains suit the config. Those for an estimate spend fuel on facing the host."""
    return config.navigation if config.sensors.camera._must_point else TRUTH


def default_gains(task: str, config: Config) -> PotentialGains:
    """The tuned ones, scaled to the config's vehicle. Coarse firings have a docking field of their own."""
    gains = PotentialGains.tuned(task, tuned_navigation(config))
    scales, curve = scales_of(config), tuning_results(task).get("curve")
    if (
        scales.speed < _PACE_STEP**0.5 and curve and tuned_navigation(config) == TRUTH
    ):  # the time limit stays, so it must hurry
        gains = PotentialGains(**curve[min(round(math.log(scales.speed, _PACE_STEP)), len(curve) - 1)])
    if scales.coarse:
        coarse = tuning_results("Bandit/Dock-v0")["coarse"]
        free = tuned_navigation(config) == TRUTH and profile(task).has_curve
        keys = coarse if free else (*_DOCKING_FIELD, "valve_cost") if profile(task).docks else ()
        gains = gains.replace(**{key: coarse[key] for key in keys})
    gains = gains._scaled_to(config)
    if config.host.shape != "box":
        return gains
    clear = _BEYOND_CORNERS * host_shape(config).reach
    return gains.replace(**{key: max(getattr(gains, key), clear) for key in ("keep_out_radius", "avoided_radius")})


def shared_agent(env: Any, adaptive: bool = False) -> "PotentialAgent":
    gains = PotentialGains.shared(env_attribute(env, "task"))._scaled_to(env_attribute(env, "config"))
    return PotentialAgent(env, gains, adaptive=adaptive)


class PotentialAgent(Agent):
    """Follows a desired velocity and body rate, by firing the valves that best reduce the error.

    On the way to the dock of a turning host, it and its fields work in the host's frame.

    Args:
        env: a single or vector environment, for its nominal vehicle and its task.
        gains: by default, those tuned for the task and the navigator, scaled to the vehicle.
        velocity, rate: fields to follow instead of the docking and camera fields; see `primitives`.
        sets: what may fire together: `"single"` valves, the `"pure"` forces and torques, `"all"` sets, or
            rows of zeros and ones. Above eight valves `"all"` builds each set greedily, unless there are `costs`.
        costs: σ for each row of `agent.sets`, in bits² (a bit is the Δv of one firing).
            By default `gains.valve_cost` for each open valve.
        adaptive: judge each valve by the gain in the observation, which the navigator learns, not by its design.
    """

    def __init__(
        self,
        env: Any,
        gains: PotentialGains | None = None,
        *,
        velocity: _FieldLike | None = None,
        rate: _FieldLike | None = None,
        sets: str | ArrayLike = "all",
        costs: ArrayLike | None = None,
        adaptive: bool = False,
    ) -> None:
        super().__init__(env)
        self.gains = gains = gains or default_gains(env_attribute(env, "task"), self.config)
        flying = Waypoint(gains.waypoint_speed, gains.waypoint_slowing)
        around = flying + Avoidance(gains.avoided_radius, gains.waypoint_speed)
        by_goal = ByGoal(dock=gains.docking_field(self.config.vehicle.radius), waypoint=around, standoff=flying)
        pointing = CameraPointing(gains.camera_rate, self.config.vehicle.camera_axis)
        self._standard_fields = (by_goal, pointing)
        vehicle, field_gains = self.config.vehicle, gains.model_dump(exclude={"rate_weight", "valve_cost"})
        self._standard_gains = FieldGains(
            **field_gains, drone_radius=vehicle.radius, camera_axis_B=np.array(vehicle.camera_axis)
        ).packed()
        self.velocity, self.rate = velocity or by_goal, rate or pointing
        self._adaptive, self._impulses = adaptive, self._vehicle.impulses
        greedy = isinstance(sets, str) and sets == "all" and costs is None and vehicle.valve_count > MOST_SEARCHED
        rows = valve_sets("single" if greedy else sets, vehicle)
        self.sets = rows.astype(np.int64)  # users compute costs from these, which would overflow a byte
        set_costs = gains.valve_cost * self.sets.sum(axis=1) if costs is None else np.asarray(costs)
        shared = (gains.rate_weight, self._held_steps)
        self._trigger = (
            GreedyTrigger(self._vehicle, gains.valve_cost, *shared)
            if greedy
            else Trigger(self._vehicle, rows, set_costs, *shared)
        )

    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        observations = in_host_frame(self._anticipation.ahead(observations), self._layout.columns)
        if self.velocity is self._standard_fields[0] and self.rate is self._standard_fields[1]:
            errors = standard_errors(observations, self._standard_gains)
        else:
            seen = self._decode(observations)
            errors = np.concatenate([seen.velocity - self.velocity(seen), seen.rate - self.rate(seen)], axis=1)
        if not np.isfinite(errors).all():
            raise InputError("a velocity or rate field returned NaN or infinity")
        if not self._adaptive:
            return self._trigger(errors)
        shown = observations[:, self._layout["gains"]]
        return self._trigger(errors + leak_of(shown) @ self._impulses, gains_of(shown))
