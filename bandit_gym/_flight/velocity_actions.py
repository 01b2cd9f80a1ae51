"""`action_type="velocity"`: a change of velocity, which the valve rule flies from the estimate."""

from typing import Annotated, Any, get_args

import numpy as np
from gymnasium import spaces

from bandit_gym._compute.blocks import LANES, Block, Blocks, fill, get3, lanes_in_use
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import ZERO, Vec3, add, add_scaled, rotate_back, store3, sub, transposed_matvec
from bandit_gym._config.mission import RuleSetting
from bandit_gym._config.navigators import TRUTH
from bandit_gym._flight.actions import Actions, refuse
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._flight.guidance import guidance_frame
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._flight.scales import scales_of
from bandit_gym._flight.valve_health import any_leak, shown_health
from bandit_gym._flight.valve_rule import (
    DEGRADED_BELOW,
    ValveEffects,
    fired_valves,
    impulse_bit,
    rate_error,
    scaled_settings,
    valve_effects,
    weakest_valve,
    worth_of_push,
    worth_of_turn,
)
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.valve_masks import Masks, to_valves
from bandit_gym._physics.valve_timing import NominalValves
from bandit_gym.config import Config, Guidance, Vehicle
from bandit_gym.tasks._registry import TASKS
from bandit_gym.tasks._rules import World

LARGEST_CHANGE = 32  # impulse bits of the default vehicle, on each axis: about what one valve gives in 3 s
LARGEST_FACTOR = 4.0  # on a setting that the action varies
_SETTINGS = get_args(RuleSetting)
PLAN_SIZE = 3 + len(_SETTINGS)  # the wanted velocity in the Hill frame, and the settings
_EAGERNESS = {False: 1.8, True: 2.6}  # while it points, a push needs several valves whose torques cancel


class Rule(Record):
    effects: ValveEffects
    settings: Floats
    columns: Ints  # where the action varies each, or 0
    largest_change: float  # m/s
    planar: bool
    doubt: float
    points: bool


def rule_of(guidance: Guidance, task_id: str, config: Config) -> Packed[Rule]:
    needed = (config.navigation != TRUTH and config.sensors.camera._must_point) or TASKS[task_id].needs_camera
    points = needed if guidance.point is None else guidance.point
    settings = scaled_settings(guidance.model_dump() | {"eagerness": guidance.eagerness or _EAGERNESS[points]}, config)
    return Rule(
        effects=valve_effects(config),
        largest_change=LARGEST_CHANGE * impulse_bit(Vehicle()) * scales_of(config).speed,
        planar=config.vehicle.planar,
        settings=np.array([settings[key] for key in _SETTINGS]),
        columns=np.array([3 + guidance.varied.index(key) if key in guidance.varied else 0 for key in _SETTINGS]),
        doubt=guidance.doubt,
        points=points,
    ).packed()


@inline
def _clipped(x: float) -> float:
    return min(max(x, -1.0), 1.0)


@inline
def make_plan(rule: Rule, outputs: Floats, position_H: Vec3, velocity_H: Vec3, goal_H: Vec3, plan: Floats) -> None:
    """From an action to the wanted velocity and the settings."""
    change = (_clipped(outputs[0]), _clipped(outputs[1]), _clipped(outputs[2]))
    change_H = transposed_matvec(guidance_frame(rule.planar, position_H, velocity_H, goal_H), change)
    store3(plan, add_scaled(velocity_H, rule.largest_change, change_H))
    for k in range(len(rule.settings)):
        column = int(rule.columns[k])
        plan[3 + k] = rule.settings[k] * (LARGEST_FACTOR ** _clipped(outputs[column]) if column else 1.0)


@inline
def follow_plan(
    rule: Rule,
    points: bool,
    leaky: bool,
    plan: Floats,
    wanted_B: Vec3,
    position_B: Vec3,
    velocity_B: Vec3,
    rate_B: Vec3,
    gains: Any,
    velocity_sd: float,
) -> int:
    """The valves of one step."""
    effects, eagerness, turn_B = rule.effects, plan[3], ZERO
    deadband = plan[4] * (effects.resolution + rule.doubt / rule.settings[1] * min(velocity_sd, effects.most_doubt))
    if points:
        weakest, roll_axis_B = weakest_valve(effects, gains, leaky)
        unwanted_rate_B = add_scaled(rate_B, -plan[9] * (weakest < DEGRADED_BELOW), roll_axis_B)
        error_B = rate_error(effects, position_B, velocity_B, unwanted_rate_B, plan[5])
        turn_B = worth_of_turn(effects, error_B, plan[6], plan[7], plan[8])
    push_B = worth_of_push(sub(wanted_B, velocity_B), eagerness, deadband)
    return fired_valves(effects, gains, push_B, turn_B, rate_B, eagerness, leaky)


class _PlanBlock(Block):
    plan: Annotated[Floats, PLAN_SIZE]
    lead_B: Annotated[Floats, 6]  # the Δv and Δω that are commanded, and still to come


class VelocityActions(Actions):
    """Box: the change of velocity in the guidance frame. The velocity that it asks for holds for the whole decision."""

    def __init__(
        self, task_id: str, config: Config, batch_shape: tuple[int, ...], world: World, valve_beliefs: Any
    ) -> None:
        self._valve_beliefs = valve_beliefs
        self._shown = np.zeros((config.vehicle.valve_count, LANES))
        self._width = 3 + len(config.guidance.varied)
        super().__init__(config.vehicle, batch_shape)
        self._rule, self._world = rule_of(config.guidance, task_id, config), world
        self._plans = _PlanBlock.allocate(world.size)
        self._timing = NominalValves(config.vehicle, world.size) if config.vehicle._lags else None

    def make_space(self) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, (self._width,), np.float32)

    def decide(self, action: Any) -> None:
        array = self._as_array(action)
        refuse(array, np.isfinite(array), "a change of velocity must be finite")
        rows = np.array(array, np.float64, order="C", ndmin=2)
        _plan(self._rule, rows, self._world.beliefs, self._world.missions, self._plans)

    def to_masks(self, action: Any) -> Masks:
        masks = np.empty(self._world.size, np.uint32)
        if self._timing:
            fill(self._plans, "lead_B", self._timing.still_to_come())
        _follow(self._rule, self._world.beliefs, self._valve_beliefs, self._shown, self._plans, masks)
        if self._timing:
            self._timing.advance(to_valves(masks, self._valves))
        return masks

    def restart(self, envs: Ints) -> None:
        if self._timing:
            self._timing.memory[envs] = 0.0

    def state_arrays(self) -> dict[str, Floats]:
        return {"commanded valves": self._timing.memory} if self._timing else {}


@kernel
def _plan(
    rules: Packed[Rule],
    outputs: Floats,
    beliefs: Blocks[BeliefBlock],
    missions: Blocks[MissionBlock],
    plans: Blocks[_PlanBlock],
) -> None:
    for env in range(len(outputs)):
        b, i = env // LANES, env % LANES
        state, goal_H = get_state(beliefs[b].state, i), get3(missions[b].goal_H, i)
        make_plan(rules[0], outputs[env], state.position_H, state.velocity_H, goal_H, plans[b].plan[:, i])


@kernel
def _follow(
    rules: Packed[Rule],
    beliefs: Blocks[BeliefBlock],
    valves: Any,
    shown: Floats,
    plans: Blocks[_PlanBlock],
    masks: Masks,
) -> None:
    rule = rules[0]
    for b in range(len(beliefs)):
        lanes, own = lanes_in_use(len(masks), b), masks[b * LANES :]
        for k in range(len(shown)):
            for i in range(LANES):
                shown[k, i] = shown_health(valves[b, k].gain[i], valves[b, k].leak[i])
        # The first two loops have no branch to keep them from vector instructions.
        for i in range(lanes if rule.points else 0):
            own[i] = _follow_lane(rule, True, False, beliefs[b], plans[b], shown, i)
        for i in range(0 if rule.points else lanes):
            own[i] = _follow_lane(rule, False, False, beliefs[b], plans[b], shown, i)
        leaky = False
        for k in range(len(shown)):
            leaky |= any_leak(shown[k], LANES)
        for i in range(lanes if leaky else 0):
            if any_leak(shown[:, i], len(shown)):
                own[i] = _follow_lane(rule, rule.points, True, beliefs[b], plans[b], shown, i)


@inline
def _follow_lane(
    rule: Rule, points: bool, leaky: bool, belief: BeliefBlock, block: _PlanBlock, shown: Floats, i: int
) -> int:
    position_H, velocity_H, attitude, rate_B = get_state(belief.state, i)
    plans, rate_B = block.plan, add(rate_B, get3(block.lead_B[3:], i))
    wanted_B, position_B = rotate_back(attitude, get3(plans, i)), rotate_back(attitude, position_H)
    velocity_B, gains = add(rotate_back(attitude, velocity_H), get3(block.lead_B, i)), shown[:, i]
    return follow_plan(
        rule, points, leaky, plans[:, i], wanted_B, position_B, velocity_B, rate_B, gains, belief.velocity_sd[i]
    )
