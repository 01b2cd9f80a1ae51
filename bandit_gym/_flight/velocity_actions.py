"""`action_type="velocity"`: a change of velocity, which the valve rule flies from the estimate."""

from typing import Any, get_args

import numpy as np
from gymnasium import spaces

from bandit_gym._compute.blocks import LANES, Blocks, get3, lanes_in_use, put3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import X_AXIS, Z_AXIS, add_scaled, cross, rotate_back, sub, transposed_matvec
from bandit_gym._config.mission import RuleSetting
from bandit_gym._config.navigators import TRUTH
from bandit_gym._flight.actions import Actions, refuse
from bandit_gym._flight.allocators import threshold_lanes
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._flight.body_beliefs import (
    Anticipation,
    Belief,
    BodyBlock,
    Effects,
    Valves,
    add_block_changes,
    effects_of,
    hill_motion,
)
from bandit_gym._flight.commands import CommandBlock, Commands
from bandit_gym._flight.guidance import guidance_frame
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._flight.scales import impulse_bit, scales_of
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
from bandit_gym._physics.valve_masks import Masks
from bandit_gym.config import Config, Guidance, Vehicle

LARGEST_CHANGE = 32  # impulse bits of the default vehicle, on each axis: about what one valve gives in 3 s
LARGEST_FACTOR = 4.0  # on a setting that the action varies
_SETTINGS = get_args(RuleSetting)
_EAGERNESS = {False: 1.8, True: 2.6}  # while it points, a force needs several valves whose torques cancel


class ActionMeaning(Record):
    largest_change: float  # m/s
    planar: bool
    settings: Floats  # in the order of `RuleSetting`
    columns: Ints  # where the action varies each, or 0
    resolution: float  # m/s
    doubt: float


class VelocityGuidance(ValveRule):
    """The valve rule, with plans that come from velocity actions."""

    def __init__(self, guidance: Guidance, config: Config, needs_camera: bool) -> None:
        estimates = config.navigation != TRUTH or config.filters.emulated
        needed = needs_camera or (estimates and config.sensors.camera._must_point)
        points = needed if guidance.point is None else guidance.point
        super().__init__(config, points, DEGRADED_BELOW)
        settings = guidance.model_dump() | {"eagerness": guidance.eagerness or _EAGERNESS[points]}
        settings = scaled_settings(settings, config)
        self.meaning = ActionMeaning(
            largest_change=LARGEST_CHANGE * impulse_bit(Vehicle()) * scales_of(config).speed,
            planar=config.vehicle.planar,
            settings=np.array([settings[key] for key in _SETTINGS]),
            columns=np.array([3 + guidance.varied.index(key) if key in guidance.varied else 0 for key in _SETTINGS]),
            resolution=self.constants.resolution,
            doubt=guidance.doubt,
        ).packed()

    def plan(self, actions: Floats, belief: Belief, envs: Ints, plans: Plans) -> None:
        """Replace the plans of the drones `envs`, given an action for each of those."""
        _plan(self.meaning, actions, belief.body, envs, plans)


@kernel
def _plan(
    meanings: Packed[ActionMeaning], actions: Floats, bodies: Blocks[BodyBlock], envs: Ints, plans: Plans
) -> None:
    meaning = meanings[0]
    for row, env in enumerate(envs):
        b, i = env // LANES, env % LANES
        action, plan = actions[row], plans[b]
        position_H, velocity_H, goal_H = hill_motion(bodies[b], i)
        change = (_clipped(action[0]), _clipped(action[1]), _clipped(action[2]))
        change_H = transposed_matvec(guidance_frame(meaning.planar, position_H, velocity_H, goal_H), change)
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


@inline
def _clipped(x: float) -> float:
    return min(max(x, -1.0), 1.0)


@inline
def _setting(meaning: ActionMeaning, action: Floats, k: int) -> float:
    column = int(meaning.columns[k])
    return meaning.settings[k] * (LARGEST_FACTOR ** _clipped(action[column]) if column else 1.0)


class VelocityActions(Actions):
    """Box: the change of velocity in the guidance frame. The velocity that it asks for holds for the whole decision."""

    def __init__(
        self,
        config: Config,
        batch_shape: tuple[int, ...],
        needs_camera: bool,
        beliefs: Blocks[BeliefBlock],
        valve_beliefs: Valves,
        missions: Blocks[MissionBlock],
    ) -> None:
        self._width = 3 + len(config.guidance.varied)
        super().__init__(config.vehicle, batch_shape)
        size = int(np.prod(batch_shape))
        self._guidance = VelocityGuidance(config.guidance, config, needs_camera)
        self._anticipation = Anticipation(config.vehicle, size=size)
        self._plans = PlanBlock.allocate(size)
        self._sources = (beliefs, missions)
        self._belief = Belief(size, BodyBlock.allocate(size), valve_beliefs, effects_of(config.vehicle.impulses))
        self._impulses: Floats | None = None
        self._commands = CommandBlock.allocate(1)

    def use_effects(self, effects: Effects, impulses: Floats | None) -> None:
        """Fly on these effects of each drone's valves. Late valves also need them as impulses."""
        self._belief, self._impulses = self._belief._replace(effects=effects), impulses

    def make_space(self) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, (self._width,), np.float32)

    def decide(self, action: Any) -> None:
        array = self._as_array(action)
        refuse(array, np.isfinite(array), "a change of velocity must be finite")
        rows = np.array(array, np.float64, order="C", ndmin=2)
        _turn_all_to_body_frame(*self._sources, len(rows), self._belief.body)
        self._guidance.plan(rows, self._belief, np.arange(len(rows)), self._plans)

    def to_masks(self, action: Any) -> Masks:
        belief, masks = self._belief, np.empty(self._belief.size, np.uint32)
        believed = (
            *self._sources,
            belief.valves,
            belief.effects,
            self._anticipation.still_to_come(belief.size, self._impulses),
        )
        _run_chain(self._guidance.packed, self._plans, *believed, belief.body, self._commands, masks)
        self._anticipation.note(masks)
        return masks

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
