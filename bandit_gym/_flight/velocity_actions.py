"""Velocity and twist actions: a change of velocity, or of the body rate too, which the valve rule flies."""

from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import numpy as np
from gymnasium import spaces

from bandit_gym._compute.blocks import LANES, Blocks, get3, lanes_in_use, put3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import (
    X_AXIS,
    Z_AXIS,
    Vec3,
    add_scaled,
    cross,
    rotate_back,
    store3,
    sub,
    transposed_matvec,
)
from bandit_gym._config.mission import RuleSetting
from bandit_gym._config.navigators import TRUTH
from bandit_gym._flight.actions import TWIST, VELOCITY, Actions, action_width, refuse
from bandit_gym._flight.allocators import threshold_lanes, threshold_rule
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._flight.body_beliefs import (
    Anticipation,
    Belief,
    BodyBlock,
    Effects,
    Valves,
    add_block_changes,
    effects_of,
    hill_axes,
    hill_motion,
)
from bandit_gym._flight.commands import CommandBlock, Commands
from bandit_gym._flight.goals import NO_GOAL, NO_GOALS, in_body_frame, rate_toward
from bandit_gym._flight.guidance import guidance_frame
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._flight.plume_cost import PlumeCost
from bandit_gym._flight.precision import precise_allocator
from bandit_gym._flight.scales import impulse_bit, scales_of, turn_bit
from bandit_gym._flight.thruster_effects import ThrusterEffects
from bandit_gym._flight.valve_rule import (
    DEGRADED_BELOW,
    PlanBlock,
    Plans,
    RuleConstants,
    ValveRule,
    follow_block,
    scaled_settings,
)
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.valve_masks import Masks, masks_of
from bandit_gym.config import Config, Guidance, Vehicle

LARGEST_CHANGE = 32  # impulse bits of the default vehicle, on each axis: about what one valve gives in 3 s
_LARGEST_TURN = 16  # of its firings' changes of body rate, on each axis
LARGEST_FACTOR = 4.0  # on a setting that the action varies
_SETTINGS = get_args(RuleSetting)
_EAGERNESS = {False: 1.8, True: 2.6}  # while it points, a force needs several valves whose torques cancel


class Demands(NamedTuple):
    """What a task asks of the attitude."""

    camera: bool = False  # that it is kept on the host, even on the true state
    pose: bool = False  # that it is the goal's
    attitude: bool = False  # that it is the goal's, if only at a port


def must_point(config: Config) -> bool:
    """Whether the estimate depends on a camera that faces the host."""
    return (config.navigation != TRUTH or config.filters.emulated) and config.sensors.camera._must_point


class ActionMeaning(Record):
    largest_change: float  # m/s
    largest_turn: float  # rad/s; 0 unless the action is a twist
    planar: bool
    settings: Floats  # in the order of `RuleSetting`
    columns: Ints  # where the action varies each, or 0
    resolution: float  # m/s
    doubt: float


class VelocityGuidance(ValveRule):
    """The valve rule, with plans that come from actions. Without a twist, the rule sees to the attitude."""

    def __init__(self, guidance: Guidance, config: Config, demands: Demands, twist: bool = False) -> None:
        needed = demands.camera or config.host._has_port or must_point(config)
        points = needed if guidance.point is None else guidance.point
        turns = twist and (demands.attitude or not guidance.any_task)
        steers = turns or demands.pose
        precise = steers or config.host._has_port
        super().__init__(config, points, DEGRADED_BELOW, steers=steers, precise=precise)
        settings = guidance.model_dump() | {"eagerness": guidance.eagerness or _EAGERNESS[points or steers]}
        settings, scales = scaled_settings(settings, config, precise), scales_of(config)
        first, varied = action_width(TWIST if twist else VELOCITY, Guidance()), guidance.varied
        self.meaning = ActionMeaning(
            largest_change=LARGEST_CHANGE * impulse_bit(Vehicle()) * scales.speed,
            largest_turn=turns * _LARGEST_TURN * turn_bit(Vehicle()) * scales.rate,
            planar=config.vehicle.planar,
            settings=np.array([settings[key] for key in _SETTINGS]),
            columns=np.array([first + varied.index(key) if key in varied else 0 for key in _SETTINGS]),
            resolution=self.constants.resolution,
            doubt=guidance.doubt,
        ).packed()

    def plan(self, actions: Floats, belief: Belief, envs: Ints, plans: Plans) -> None:
        """Replace the plans of the drones `envs`, given an action for each of those."""
        _plan(self.meaning, actions, belief.body, belief.goal, envs, plans)

    def frames(self, belief: Belief) -> Floats:
        """Return each drone's matrix that turns body vectors into the guidance frame."""
        frames = np.empty((belief.size, 3, 3))
        _frames(self.meaning, belief.body, frames)
        return frames

    def actions_for(self, frames: Floats, delta_v: Floats, delta_w: Floats, width: int) -> Floats:
        """Return the actions that ask for these changes in the body frame. Clipping keeps their directions."""
        meaning: Any = self.meaning[0]
        actions = np.zeros((len(frames), width))
        for first, change_B, largest in (
            (0, delta_v, meaning["largest_change"]),
            (3, delta_w, meaning["largest_turn"]),
        ):
            if largest:
                change = np.einsum("nij,nj->ni", frames, change_B)
                actions[:, first : first + 3] = change / np.abs(change).max(axis=1, keepdims=True).clip(min=largest)
        return actions


@kernel
def _frames(meanings: Packed[ActionMeaning], bodies: Blocks[BodyBlock], frames: Floats) -> None:
    for env in range(len(frames)):
        body, i = bodies[env // LANES], env % LANES
        position_H, velocity_H, goal_H = hill_motion(body, i)
        frame = guidance_frame(meanings[0].planar, position_H, velocity_H, goal_H)
        for axis in range(3):
            store3(frames[env, axis], transposed_matvec(hill_axes(body, i), frame[axis]))


@kernel
def _plan(
    meanings: Packed[ActionMeaning], actions: Floats, bodies: Blocks[BodyBlock], goals: Floats, envs: Ints, plans: Plans
) -> None:
    meaning = meanings[0]
    for row, env in enumerate(envs):
        b, i = env // LANES, env % LANES
        action, plan = actions[row], plans[b]
        position_H, velocity_H, goal_H = hill_motion(bodies[b], i)
        frame = guidance_frame(meaning.planar, position_H, velocity_H, goal_H)
        change_H = transposed_matvec(frame, _clipped_vector(action))
        put3(plan.velocity_H, i, add_scaled(velocity_H, meaning.largest_change, change_H))
        plan.eagerness[i] = plan.usual_eagerness[i] = _setting(meaning, action, 0)
        deadband = _setting(meaning, action, 1)
        plan.deadband[i] = deadband * meaning.resolution
        plan.deadband_per_sd[i] = deadband * meaning.doubt / meaning.settings[1]
        plan.camera_rate[i] = _setting(meaning, action, 2)
        plan.pointing_weight[i] = _setting(meaning, action, 3)
        plan.pointing_limit[i] = _setting(meaning, action, 4)
        plan.roll_weight[i] = _setting(meaning, action, 5)
        plan.roll_rate[i] = _setting(meaning, action, 6)
        if meaning.largest_turn:
            turn_H = transposed_matvec(frame, _clipped_vector(action[3:]))
            turn_B = transposed_matvec(hill_axes(bodies[b], i), (0.0, 0.0, turn_H[2]) if meaning.planar else turn_H)
            put3(plan.rate_B, i, add_scaled(get3(bodies[b].rate, i), meaning.largest_turn, turn_B))
        else:
            put3(plan.rate_B, i, rate_toward(goals, env, plan.camera_rate[i]))


@inline
def _clipped_vector(numbers: Floats) -> Vec3:
    return (_clipped(numbers[0]), _clipped(numbers[1]), _clipped(numbers[2]))


@inline
def _clipped(x: float) -> float:
    return min(max(x, -1.0), 1.0)


@inline
def _setting(meaning: ActionMeaning, action: Floats, k: int) -> float:
    column = int(meaning.columns[k])
    return meaning.settings[k] * (LARGEST_FACTOR ** _clipped(action[column]) if column else 1.0)


class VelocityActions(Actions):
    """Box: changes in the guidance frame. The velocity and the body rate that it asks for hold for the decision."""

    def __init__(
        self,
        config: Config,
        batch_shape: tuple[int, ...],
        action_type: str,
        demands: Demands,
        beliefs: Blocks[BeliefBlock],
        valve_beliefs: Valves,
        missions: Blocks[MissionBlock],
    ) -> None:
        self._width = action_width(action_type, config.guidance)
        super().__init__(config.vehicle, batch_shape)
        size = int(np.prod(batch_shape))
        self._guidance = VelocityGuidance(config.guidance, config, demands, action_type == TWIST)
        self.allocator = precise_allocator(config) if self._guidance.constants.precise else threshold_rule
        self.goals = NO_GOALS  # those of the batch, which its stage hands over
        self.safety: Callable[[Any], Any] | None = None  # may replace the masks or the duties of each step
        self._anticipation = Anticipation(config.vehicle, size=size)
        self._plume_cost = PlumeCost(config)
        self._plans = PlanBlock.allocate(size)
        self._sources = (beliefs, missions)
        self._belief = Belief(size, BodyBlock.allocate(size), valve_beliefs, effects_of(config.vehicle.impulses))
        self._commands = CommandBlock.allocate(1)

    def use_effects(self, effects: Effects, learned: ThrusterEffects | None) -> None:
        """Fly on these effects of each drone's valves. Late valves and a search also need the model's estimates."""
        self._belief = self._belief._replace(effects=effects, learned=learned)

    def make_space(self) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, (self._width,), np.float32)

    def decide(self, action: Any) -> None:
        array = self._as_array(action)
        refuse(array, np.isfinite(array), "a change of velocity must be finite")
        rows = np.array(array, np.float64, order="C", ndmin=2)
        _turn_all_to_body_frame(*self._sources, len(rows), self._belief.body)
        goal = in_body_frame(self._sources[0], self.goals) if len(self.goals) else NO_GOAL
        self._guidance.plan(rows, self._belief._replace(goal=goal), np.arange(len(rows)), self._plans)

    def to_masks(self, action: Any) -> Masks:
        belief = self._belief
        if self.allocator is threshold_rule and not self._plume_cost.weighs:
            valves: Any = np.empty(belief.size, np.uint32)
            still_to_come = self._anticipation.still_to_come(belief.size, belief.learned and belief.learned.mean)
            believed = (*self._sources, belief.valves, belief.effects, still_to_come)
            _run_chain(self._guidance.packed, self._plans, *believed, belief.body, self._commands, valves)
        else:
            _turn_all_to_body_frame(*self._sources, belief.size, belief.body)
            self._anticipation.apply(belief)
            valves = self.allocator(self._guidance.follow(self._plans, belief), self._plume_cost.added_to(belief))
        if self.safety is not None:
            valves = self.safety(valves)
        self._anticipation.note(valves)
        if valves.ndim == 1:
            return valves
        self.duties = valves
        return masks_of(valves > 0.0)

    def restart(self, envs: Ints) -> None:
        for memory in self.state_arrays().values():
            memory[envs] = 0.0

    def state_arrays(self) -> dict[str, Floats]:
        memory = self._anticipation.memory
        return {} if memory is None else {"commanded valves": memory}


@kernel
def _run_chain(
    rules: Packed[RuleConstants],
    plans: Plans,
    beliefs: Blocks[BeliefBlock],
    missions: Blocks[MissionBlock],
    valves: Valves,
    effects: Effects,
    still_to_come: Floats,
    bodies: Blocks[BodyBlock],
    commands: Commands,
    masks: Masks,
) -> None:
    """Take each block through the whole chain while it is in the cache, since training does this at every step."""
    body, command = bodies[0], commands[0]
    for b in range(len(beliefs)):
        first, lanes, own_effects = b * LANES, lanes_in_use(len(masks), b), effects[b % len(effects)]
        _turn_to_body_frame(beliefs[b], missions[b], lanes, body)
        add_block_changes(body, still_to_come[first:])
        follow_block(rules[0], lanes, plans[b], body, valves[b], own_effects, command)
        threshold_lanes(command, valves[b], own_effects, 0, lanes, masks[first:])


@kernel
def _turn_all_to_body_frame(
    beliefs: Blocks[BeliefBlock], missions: Blocks[MissionBlock], size: int, bodies: Blocks[BodyBlock]
) -> None:
    for b in range(len(bodies)):
        _turn_to_body_frame(beliefs[b], missions[b], lanes_in_use(size, b), bodies[b])


@inline
def _turn_to_body_frame(belief: BeliefBlock, mission: MissionBlock, lanes: int, body: BodyBlock) -> None:
    for i in range(lanes):
        position_H, velocity_H, attitude, rate_B = get_state(belief.state, i)
        hill_x, hill_z = rotate_back(attitude, X_AXIS), rotate_back(attitude, Z_AXIS)
        to_hill = (hill_x, cross(hill_z, hill_x), hill_z)
        put3(body.position, i, transposed_matvec(to_hill, position_H))
        put3(body.goal_offset, i, transposed_matvec(to_hill, sub(get3(mission.goal_H, i), position_H)))
        put3(body.velocity, i, transposed_matvec(to_hill, velocity_H))
        put3(body.rate, i, rate_B)
        put3(body.hill_x, i, to_hill[0])
        put3(body.hill_y, i, to_hill[1])
        put3(body.hill_z, i, to_hill[2])
        kind = mission.goal_kind[i]
        put3(body.goal_kind, i, (1.0 * (kind == 0), 1.0 * (kind == 1), 1.0 * (kind == 2)))
        body.position_sd[i] = belief.position_sd[i]
        body.velocity_sd[i] = belief.velocity_sd[i]
        body.fix_age[i] = belief.fix_age[i]
        body.propellant[i] = belief.propellant[i]
