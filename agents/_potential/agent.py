"""The potential-function controller of Scarritt and Swartwout: the baseline."""

import functools
import math
import tomllib
import warnings
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from bandit_gym._compute.blocks import gather, scatter
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import TINY
from bandit_gym._config.navigators import TRUTH
from bandit_gym._flight.actions import GUIDED, VELOCITY
from bandit_gym._flight.allocators import MOST_SEARCHED, SetSearch
from bandit_gym._flight.body_beliefs import Belief
from bandit_gym._flight.commands import Commands, cancel_leaks, changes_of
from bandit_gym._flight.scales import impulse_bit, is_slowed, scales_of, without_speed_limit
from bandit_gym._flight.slowing import slowing_for
from bandit_gym._io.errors import InputError, Note
from bandit_gym._physics.host import host_shape
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._physics.valve_masks import masks_of
from bandit_gym.config import Battery, Config, Vehicle
from bandit_gym.tasks._registry import TASKS, holds_pose, is_swarm, needs_precision, profile, task_config, tuned_task

from .. import primitives
from .._agent import ChainAgent, env_attribute
from .._gains import Gain, Gains
from ..primitives import Approach, Avoidance, ByGoal, CameraPointing, Circulation, GoalAttitude, KeepOut, Waypoint
from .fields import FieldLike, follow_fields
from .valve_sets import valve_sets

GAINS_FILE = Path(__file__).with_name("gains.toml")

SPEEDS = ("keep_out_speed", "approach_speed", "circulation_speed", "waypoint_speed")
_LENGTHS = ("keep_out_radius", "waypoint_slowing", "avoided_radius")
_DOCKING_FIELD = (*SPEEDS[:3], "keep_out_radius", "keep_out_decay", "approach_decay")
_PACE_STEP = 0.75  # from the time of one point of the tuned curve to that of the next
_DRONE_RADIUS = Vehicle().radius
_BEYOND_CORNERS = 1.3  # times the distance at which a drone could touch a box or its panels
_SOONER = 1.6  # onto the axis of a narrow dock, for a vehicle on which the gains were not tuned
_TURN_GAIN = 3.0  # on the Δω of a precise twist, since the valve rule's deadband for it is wider than this agent's
_RESERVE = Battery().reserve  # at which it turns home, where the task leaves that to the agent
_LEAST_COST = 0.5  # squared impulse bits; with none, a valve that is a little strong chatters


class PotentialGains(Gains):
    """These gains set the velocity fields and the firing rule of a `PotentialAgent`.

    The object is immutable. Start from `tuned` or `shared`, and change values with `replace`. The fields that the gains
    belong to are in `bandit_gym.agents.primitives`.

    Args:
        keep_out_radius, keep_out_speed, keep_out_decay: The constants of `KeepOut`, in m, m/s and 1/rad.
        approach_speed, approach_decay: The constants of `Approach`, in m/s and 1/rad.
        circulation_speed: The speed of `Circulation`, in m/s.
        camera_rate: The rate of `CameraPointing`, in rad/s.
        rate_weight: The weight of a rate error against a velocity error, in m/rad.
        valve_cost: The cost σ of each open valve, in squared impulse bits. A larger cost widens the deadband.
        waypoint_speed, waypoint_slowing: The constants of `Waypoint`. They default to 0.02 m/s and 0.4 m.
        avoided_radius: The radius of `Avoidance` on the way to a waypoint. It defaults to 0.7 m.
    """

    keep_out_radius: Gain  # m
    keep_out_speed: Gain  # m/s
    keep_out_decay: Gain  # 1/rad
    approach_speed: Gain  # m/s
    approach_decay: Gain  # 1/rad
    circulation_speed: Gain  # m/s
    camera_rate: Gain  # rad/s
    rate_weight: Gain  # m/rad: how a rate error counts against a velocity error
    valve_cost: Annotated[float, Field(ge=0, allow_inf_nan=False)]  # σ for each open valve, in squared impulse bits
    waypoint_speed: Gain = 0.02  # m/s
    waypoint_slowing: Gain = 0.4  # m
    avoided_radius: Gain = 0.7  # m

    @classmethod
    def tuned(cls, task: str, navigation: str = TRUTH) -> "PotentialGains":
        """Return the shipped gains that were tuned for a task and a navigator, on the default vehicle.

        Args:
            task: The task's id, such as `"Bandit/Dock-v0"`.
            navigation: The navigator's name. It defaults to `"truth"`. A navigator without gains of its own gets the
                `shared` ones.
        """
        results = tuning_results(task)
        own = results.get("best" if navigation == TRUTH else navigation)
        return cls.shared(task) if own is None else cls(**own)

    @classmethod
    def shared(cls, task: str) -> "PotentialGains":
        """Return a task's one set of gains for all navigators, so that filters can be compared on equal terms.

        Args:
            task: The task's id, such as `"Bandit/Dock-v0"`.
        """
        results = tuning_results(task)
        return cls(**results.get("estimated", results["best"]))

    def docking_field(self, drone_radius: float = _DRONE_RADIUS) -> "primitives.Field":
        """Build the docking field `KeepOut + Circulation + Approach` (Scarritt and Swartwout's equation 15).

        Args:
            drone_radius: The vehicle's radius, in m. It defaults to the default vehicle's.
        """
        return (
            KeepOut(self.keep_out_radius, self.keep_out_speed, self.keep_out_decay)
            + Circulation(self.circulation_speed)
            + Approach(self.approach_speed, self.approach_decay, drone_radius)
        )

    def for_vehicle(self, vehicle: Vehicle) -> "PotentialGains":
        """Return a copy of these gains, scaled from the default vehicle to another.

        Args:
            vehicle: The vehicle to scale to. The host is assumed to be the default one.
        """
        return self._scaled_to(Config(vehicle=vehicle, step=vehicle.step))

    def _agent(self, env: Any) -> "PotentialAgent":
        return PotentialAgent(env, self)

    def _scaled_to(self, config: Config, precise: bool = False) -> "PotentialGains":
        """The deadband is about (1 + `valve_cost`) / 2 impulse bits. Unless `precise`, it scales with the speeds."""
        s = scales_of(without_speed_limit(config))
        if s == scales_of(Config()):
            return self
        factors = dict.fromkeys(SPEEDS, s.speed) | dict.fromkeys(_LENGTHS, s.length) | {"camera_rate": s.rate}
        factors["rate_weight"] = s.bit / s.turn_bit
        valve_cost = max((1 + self.valve_cost) * s.speed / s.bit - 1, _LEAST_COST)
        if precise:
            factors["rate_weight"] **= 0.5
            factors["circulation_speed"] *= _SOONER
            valve_cost = self.valve_cost / s.bit
        return self.replace(valve_cost=valve_cost, **{key: getattr(self, key) * factors[key] for key in factors})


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


def tuned_navigation(config: Config) -> str:
    """Whose gains suit the config. Those for an estimate spend fuel on facing the host."""
    return config.navigation if config.sensors.camera._must_point else TRUTH


def is_precise(task: str, config: Config) -> bool:
    """Whether the deadbands must stay as narrow as the default vehicle's, for a pose or for a slow contact."""
    return needs_precision(task, config) or is_slowed(config)


def default_gains(task: str, config: Config) -> PotentialGains:
    """The tuned ones, scaled to the config's vehicle. Coarse firings have a docking field of their own."""
    config = task_config(task, config)
    precise, task = is_precise(task, config), tuned_task(task, config)
    gains = PotentialGains.tuned(task, tuned_navigation(config))
    scales, curve = scales_of(without_speed_limit(config)), tuning_results(task).get("curve")
    if (
        scales.speed < _PACE_STEP**0.5 and curve and tuned_navigation(config) == TRUTH
    ):  # the time limit stays, so it must hurry
        gains = PotentialGains(**curve[min(round(math.log(scales.speed, _PACE_STEP)), len(curve) - 1)])
    if scales.coarse and not precise:
        coarse = tuning_results("Bandit/Dock-v0")["coarse"]
        free = tuned_navigation(config) == TRUTH and profile(task).has_curve
        keys = coarse if free else (*_DOCKING_FIELD, "valve_cost") if profile(task).docks else ()
        gains = gains.replace(**{key: coarse[key] for key in keys})
    gains = gains._scaled_to(config, precise)
    if config.host.shape != "box":
        return gains
    clear = _BEYOND_CORNERS * host_shape(config).reach
    return gains.replace(**{key: max(getattr(gains, key), clear) for key in ("keep_out_radius", "avoided_radius")})


def shared_agent(env: Any, adaptive: bool = False) -> "PotentialAgent":
    task, config = env_attribute(env, "task"), env_attribute(env, "config")
    gains = PotentialGains.shared(tuned_task(task, config))._scaled_to(config, is_precise(task, config))
    return PotentialAgent(env, gains, adaptive=adaptive)


class PotentialAgent(ChainAgent):
    """This agent is Scarritt and Swartwout's potential-function controller, the baseline of the benchmarks.

    It tracks a desired velocity and body rate by firing the set of valves that most reduces the weighted error, net of
    the set's cost. While it docks with a rotating host, it evaluates its fields in the host's frame. It slows
    to a speed that the dock captures, and it adds the velocity of a moving goal.

    Args:
        env: A single or vector environment, which supplies the nominal vehicle and the task.
        gains: The controller's gains. They default to those tuned for the task and the navigator, scaled to the
            vehicle.
        velocity, rate: Fields from `bandit_gym.agents.primitives` that replace the default velocity field and the
            default rate field, which points the camera at the host or turns to the goal's attitude.
        sets: The sets of valves that may fire together: `"single"` valves, the sets nearest to a `"pure"` force or
            torque, `"all"` sets (the default), or rows of zeros and ones. With more than eight valves and no `costs`,
            `"all"` builds each set greedily.
        costs: The cost σ of each row of `agent.sets`, in squared impulse bits (an impulse bit is the Δv of one firing).
            It defaults to `gains.valve_cost` times the number of open valves.
        adaptive: Whether to scale each valve's nominal force and torque by the thrust scale factor that the navigator
            estimates. It defaults to `False`.
    """

    _gives_changes = True

    def __init__(
        self,
        env: Any,
        gains: PotentialGains | None = None,
        *,
        velocity: FieldLike | None = None,
        rate: FieldLike | None = None,
        sets: str | ArrayLike = "all",
        costs: ArrayLike | None = None,
        adaptive: bool = False,
    ) -> None:
        super().__init__(env)
        if self.action_type in GUIDED and not (costs is None and isinstance(sets, str) and sets == "all"):
            raise InputError("with velocity and twist actions the environment chooses valves; give no sets or costs")
        if self.action_type == VELOCITY and rate is not None:
            raise InputError('velocity actions cannot follow a rate field; use action_type="twist"')
        task, host = env_attribute(env, "task"), self.config.host
        self._precise = precise = is_precise(task, self.config)
        if host._has_port and profile(task).docks and not profile(task).has_curve:
            warnings.warn("The gains for a tour were not tuned for a port, so expect misses.", Note, stacklevel=1)
        if gains is None:
            gains = default_gains(task, self.config)
            if precise and self.action_type in GUIDED:
                gains = gains.replace(circulation_speed=_SOONER * gains.circulation_speed)
        self.gains = gains
        flying = Waypoint(gains.waypoint_speed, gains.waypoint_slowing)
        around = flying + Avoidance(gains.avoided_radius, gains.waypoint_speed)
        vehicle = self.config.vehicle
        # The field aims this far beyond the dock. From farther, a large vehicle would arrive too far off the axis.
        depth = min(vehicle.radius, _DRONE_RADIUS**2 / vehicle.radius) if precise else vehicle.radius
        self.velocity = velocity or ByGoal(dock=gains.docking_field(depth), waypoint=around, standoff=flying)
        pointing = CameraPointing(gains.camera_rate, vehicle.camera_axis)
        if host.capture_roll:
            pointing += GoalAttitude(0.5 * gains.camera_rate, vehicle.camera_axis)
        self.rate = rate or (GoalAttitude(gains.camera_rate) if holds_pose(task) else pointing)
        self._slowing = slowing_for(self.config)
        self._adaptive = adaptive
        self._minds_the_battery = TASKS[task]._recharges and not (self.config.battery and self.config.battery.reserve)
        # Their equation 5 counts velocities in impulse bits. A set that is held for k steps costs k firings, and the
        # bit is then k times as large.
        per_square_bit = (self._held_steps * impulse_bit(vehicle)) ** -2
        self._weights = (per_square_bit, per_square_bit * gains.rate_weight**2)
        self._valve_cost = gains.valve_cost / self._held_steps if costs is None else 0.0
        greedy = isinstance(sets, str) and sets == "all" and costs is None and vehicle.valve_count > MOST_SEARCHED
        rows = valve_sets("single" if greedy else sets, vehicle)
        self.sets = rows.astype(np.int64)  # users compute costs from these, which would overflow a byte
        set_costs = np.zeros(len(rows)) if costs is None else np.asarray(costs, np.float64)
        if set_costs.shape != (len(rows),) or not (set_costs >= 0).all():
            raise InputError(f"costs must be {len(rows)} numbers, one for each set, and none negative")
        listed = SetSearch.over(vehicle.valve_count, masks_of(rows), set_costs / self._held_steps)
        self._allocate = SetSearch.over_all(vehicle.valve_count) if greedy else listed
        if precise and costs is None and isinstance(sets, str) and sets == "all":
            self._allocate_precisely(fine=0.0)

    def _turn_home(self, belief: Belief) -> None:
        """Make the dock the goal of each drone whose charge is low. That only falls, so the choice lasts."""
        assert belief.extra is not None
        low = np.flatnonzero(belief.extra["charge"] < _RESERVE)
        axes = gather(belief.body, "hill_x" if self.config.vehicle.planar else "hill_z", low)
        scatter(belief.body, "goal_offset", low, self.config._dock_height * axes - gather(belief.body, "position", low))
        scatter(belief.body, "goal_kind", low, np.eye(len(GoalKind))[GoalKind.DOCK])

    def _follow_fields(self, belief: Belief) -> Commands:
        if self._minds_the_battery:
            self._turn_home(belief)
        return follow_fields(self.velocity, self.rate, belief, (*self._weights, self._valve_cost), self._slowing)

    def _changes(self, belief: Belief) -> Floats:
        changes = changes_of(self._follow_fields(belief), belief.size)
        if self._precise:
            changes[:, 3:] *= _TURN_GAIN
        else:
            # The fields were tuned with a wide deadband, and followed exactly they reach the dock at too flat an angle.
            half_deadband = 0.25 * self.gains.valve_cost * impulse_bit(self.config.vehicle)
            sizes = np.linalg.norm(changes[:, :3], axis=1, keepdims=True)
            changes[:, :3] *= np.maximum(1.0 - half_deadband / sizes.clip(min=TINY), 0.0)
        return changes

    def _guide(self, belief: Belief) -> Commands:
        commands = self._follow_fields(belief)
        if self._adaptive or belief.learned:
            cancel_leaks(commands, belief, *self._weights)
        return commands
