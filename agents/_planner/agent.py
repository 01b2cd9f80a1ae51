"""A model-based agent that accelerates once at the start, coasts, and makes one turn onto the docking axis."""

import functools
import math
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, get3, put3
from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.records import Floats, Packed, pack
from bandit_gym._compute.vectors import (
    X_AXIS,
    Y_AXIS,
    Z_AXIS,
    ZERO,
    Mat3,
    Vec3,
    add,
    add_scaled,
    cross,
    dot,
    from_rotation_vector,
    matvec,
    norm,
    rotate,
    scale,
    sub,
    transposed_matvec,
    vec3,
)
from bandit_gym._config.navigators import TRUTH
from bandit_gym._config.thruster_model import DESIGN
from bandit_gym._flight.body_beliefs import (
    HOST_SPIN,
    Belief,
    BodyBlock,
    Valves,
    hill_axes,
    host_axes,
    least_health,
    unfilled,
)
from bandit_gym._flight.commands import Commands
from bandit_gym._flight.goals import rate_toward
from bandit_gym._flight.scales import impulse_bit, scales_of, without_speed_limit
from bandit_gym._flight.slowing import slowing_for, speed_limit
from bandit_gym._flight.valve_rule import DEGRADED_BELOW, PlanBlock, Plans, ValveRule, scaled_settings
from bandit_gym._io.errors import InputError
from bandit_gym._physics.coasting import Surroundings, ambient_of, coasting_acceleration
from bandit_gym._physics.host import host_shape
from bandit_gym.config import Config, Host, Vehicle
from bandit_gym.tasks._registry import TASKS, tuned_task
from bandit_gym.tasks._task import replaces

from .._agent import ChainAgent, env_attribute
from .._potential.agent import is_precise
from .route import Route, RouteShape, route_from

SETTINGS_FILE = Path(__file__).with_name("settings.toml")
_DOCKING = ("Bandit/Approach-v0", "Bandit/Dock-v0", "Bandit/PreciseDock-v0")
_POINTING = ("camera_rate", "pointing_weight", "pointing_limit", "roll_weight", "blind_time")
_NEAR = 0.8  # of the host's reach: from this far beyond it, the drone begins to turn with the host
_SLOPE_MARGIN = 0.1  # rad between the glide and the edge of the dock's cone
_GUESSES = 6  # at the time of arrival
_RESOLVED = 4.0  # times the resolution


class PlannerSettings(NamedTuple):
    # The route.
    aim_depth: float  # m below the point where the drone's centre docks
    glide_slope: float  # rad
    glide_length: float  # m
    arc_radius: float  # m
    lead: float  # s: the route starts where the drone will be by the time that a burn takes effect
    # The pace.
    time_price: float  # the Δv that one second is worth [m/s²]
    least_speed: float  # m/s
    # When a change of velocity is worth firing for.
    deadband: float  # bits
    slack: float  # m by which the drone may miss
    eagerness: float  # a valve fires if it pushes within arccos(1 / eagerness) of a large change
    haste: float  # more eagerness, for the share of the time left that the change would take
    # What only an estimate needs. On the truth the drone tumbles, which brings each valve around to where it is wanted.
    doubt: float = 0.0  # more deadband, in σ of the velocity
    camera_rate: float = 0.0  # rad/s for each radian between camera and host
    pointing_weight: float = 0.0  # 1/(rad/s)
    pointing_limit: float = 1.0  # the most that pointing counts, beside `eagerness`
    roll_weight: float = 0.0  # 1/(rad/s), about the camera's axis
    blind_time: float = 0.0  # s before the dock at which pointing counts half
    roll_rate: float = 0.0  # rad/s

    def with_margin(self) -> "PlannerSettings":
        """A steeper and longer glide, aimed higher: one that a rough imitation still ends on the dock."""
        return self._replace(
            aim_depth=min(self.aim_depth, 0.008),
            glide_slope=max(self.glide_slope, 0.5),
            glide_length=max(self.glide_length, 0.06),
            slack=min(self.slack, 0.01),
            lead=min(self.lead, 2.0),
        )

    def within(self, host: Host) -> "PlannerSettings":
        """Fit the glide to a narrower cone of capture. A steeper one needs more length to settle in."""
        narrowing = Host().capture_angle - host.capture_angle
        slope = 0.5 * math.pi - host.capture_angle + _SLOPE_MARGIN + 0.3 * min(narrowing, 0.7 * host.capture_angle)
        if narrowing <= 0.0 or slope <= self.glide_slope:
            return self
        return self._replace(
            glide_slope=min(slope, 0.5 * math.pi), glide_length=max(self.glide_length, 0.1 * narrowing)
        )

    def scaled_to(self, config: Config, precise: bool = False) -> "PlannerSettings":
        """From those of the default vehicle. The least speed is one that the config's firings can resolve."""
        scales, dock = scales_of(config), config.host.capture_offset / Host().capture_offset
        least_speed = max(self.least_speed * scales.speed, _RESOLVED * scales.resolution * impulse_bit(Vehicle()))
        return PlannerSettings(**scaled_settings(self._asdict(), config, precise))._replace(
            aim_depth=self.aim_depth * dock,
            slack=self.slack * dock,
            glide_length=self.glide_length * scales.length,
            arc_radius=self.arc_radius * scales.length,
            lead=self.lead * scales.time,
            blind_time=self.blind_time * scales.time,
            time_price=self.time_price * max(scales.speed, 1.0) ** 2 / scales.length,  # the time limit stays
            least_speed=least_speed,
        )


class _Model(RouteShape):
    """The rest of the `PlannerSettings`, and the vehicle."""

    lead: float
    time_price: float
    least_speed: float
    deadband: float
    slack: float
    eagerness: float
    haste: float
    doubt: float
    camera_rate: float
    pointing_weight: float
    pointing_limit: float
    roll_weight: float
    blind_time: float
    roll_rate: float
    resolution: float  # m/s: the unit of the deadband
    slowing: Floats
    surroundings: Surroundings
    acceleration: float  # m/s² of one valve


@functools.cache
def tuned_settings(task: str) -> dict[str, PlannerSettings]:
    """For the `truth`, an `estimate`, an `unsure` one, a `lame` or a `stuck` valve, and `coarse` firings."""
    tables = tomllib.loads(SETTINGS_FILE.read_text("utf-8"))
    if task not in tables:
        raise InputError(f"the planner only docks: it flies {', '.join(tables)}, not {task}")
    own = {name: tables["Bandit/Dock-v0"][name] for name in ("coarse", "stuck", "unsure")}
    own = (own if "lame" in tables[task] else dict.fromkeys((*own, "lame"), tables[task]["estimate"])) | tables[task]
    return {name: PlannerSettings(**table) for name, table in own.items()}


class PlannerAgent(ChainAgent):
    """This model-based agent accelerates once at the start, coasts, and makes one turn onto the docking axis.

    It replans from every observation, so it can act as the teacher in imitation learning from any state. Its only
    memory is of commands that the valve delay has kept from taking effect.

    Args:
        env: A single or vector environment of Approach, Dock or PreciseDock, or of a subclass that keeps their goal.
        settings: The planner's settings for the default vehicle, which are then scaled to the environment's. They
            default to those tuned for the task.
        cautious: Whether to fly a steeper and longer final approach, which costs more but tolerates the errors of a
            cloned policy. It defaults to `False`.
    """

    _gives_changes = True

    def __init__(self, env: Any, settings: dict[str, PlannerSettings] | None = None, cautious: bool = False) -> None:
        super().__init__(env)
        task = env_attribute(env, "task")
        like = tuned_task(task, self.config) if not replaces(TASKS[task], "goal") else task
        self._precise, self._scaled = is_precise(task, self.config), without_speed_limit(self.config)
        settings = settings or tuned_settings(like if like in _DOCKING else task)
        coarse, estimate = scales_of(self._scaled).coarse, settings["estimate"]
        flying, lame = settings.get("coarse" if coarse else "truth", settings["truth"]), settings["lame"]
        points = self.config.sensors.camera._must_point
        if self.config.navigation != TRUTH and points and not coarse:
            has_prior = self.config.thruster_model.prior == DESIGN  # without one, the navigator is far less sure
            flying = estimate if has_prior else settings.get("unsure", lame)
        elif self.config.navigation != TRUTH:
            flying = flying.with_margin()._replace(
                **{key: getattr(estimate, key) for key in ("doubt", *_POINTING * points)}
            )
        if self.config.host._has_attitude:
            flying = flying.with_margin()
        used = (each.with_margin() if cautious else each for each in (flying, lame, settings.get("stuck", lame)))
        self._rule = ValveRule(self._scaled, True, math.inf, self._held_steps, precise=self._precise)
        self._model = pack(*map(self._record, used))
        if self._precise:
            self._allocate_precisely()

    def _record(self, settings: PlannerSettings) -> _Model:
        scales = scales_of(self._scaled)
        return _Model(
            **settings.within(self.config.host).scaled_to(self._scaled, self._precise)._asdict(),
            slowing=np.array(slowing_for(self.config)),
            host=host_shape(self.config),
            resolution=self._rule.constants.resolution,
            surroundings=Surroundings.of(self.config),
            acceleration=impulse_bit(Vehicle()) / Vehicle().step * scales.speed / scales.time,
        )

    def _plans(self, belief: Belief) -> Plans:
        plans = unfilled(PlanBlock, belief.size)
        _plan(self._model, belief.body, belief.valves, belief.host, belief.goal, belief.size, plans)
        return plans

    def _changes(self, belief: Belief) -> Floats:
        return self._rule.changes(self._plans(belief), belief)

    def _guide(self, belief: Belief) -> Commands:
        return self._rule.follow(self._plans(belief), belief)


@kernel
def _plan(
    models: Packed[_Model],
    bodies: Blocks[BodyBlock],
    valves: Valves,
    hosts: Floats,
    goals: Floats,
    size: int,
    plans: Plans,
) -> None:
    for env in range(size):
        body, i = bodies[env // LANES], env % LANES
        health = least_health(valves[env // LANES], i)
        model = models[0 if health >= DEGRADED_BELOW else 1 if health >= 0.0 else 2]
        to_hill = hill_axes(body, i)
        position_H, velocity_H = matvec(to_hill, get3(body.position, i)), matvec(to_hill, get3(body.velocity, i))
        to_route = (X_AXIS, Y_AXIS, Z_AXIS)
        carried_H = ZERO
        if len(hosts):
            to_host = host_axes(hosts[env])
            to_route = (matvec(to_hill, to_host[0]), matvec(to_hill, to_host[1]), matvec(to_hill, to_host[2]))
            spin_H = matvec(to_hill, vec3(hosts[env, HOST_SPIN]))
            to_route, carried_H = _meeting(model, to_route, spin_H, position_H, velocity_H)
        change_H, time_left = _velocity_change(model, to_route, position_H, sub(velocity_H, carried_H))
        plan = plans[env // LANES]
        put3(plan.velocity_H, i, add(velocity_H, change_H))
        put3(plan.rate_B, i, rate_toward(goals, env, model.camera_rate))
        plan.usual_eagerness[i] = model.eagerness
        plan.eagerness[i] = model.eagerness + model.haste * norm(change_H) / (model.acceleration * time_left)
        plan.deadband[i] = model.deadband * model.resolution + model.slack / time_left
        plan.deadband_per_sd[i] = model.doubt
        plan.camera_rate[i] = model.camera_rate
        plan.roll_rate[i] = model.roll_rate
        sighted = time_left / (time_left + model.blind_time)  # pointing counts while the camera's fixes can be of use
        plan.pointing_weight[i] = sighted * model.pointing_weight
        plan.pointing_limit[i] = sighted * model.pointing_limit
        plan.roll_weight[i] = sighted * model.roll_weight


@routine
def _meeting(model: _Model, to_host: Mat3, spin_H: Vec3, position_H: Vec3, velocity_H: Vec3) -> tuple[Mat3, Vec3]:
    """The axes in which to lay the route to a turning host, and the velocity at which those carry the drone along.

    Keeping pace with the host from afar would be dear, so there it aims for where the dock will be. Near by, it turns
    with the host.
    """
    foresight = min(max(norm(position_H) / model.host.reach - 1.0, 0.0) / _NEAR, 1.0)
    axes, time = to_host, 0.0
    for _ in range(_GUESSES):
        route = route_from(matvec(axes, position_H), model)
        time = 0.5 * (time + route.length / _best_speed(model, route))
        turn = from_rotation_vector(scale(foresight * time, spin_H))
        axes = (rotate(turn, to_host[0]), rotate(turn, to_host[1]), rotate(turn, to_host[2]))
    return axes, scale(1.0 - foresight, cross(spin_H, position_H))


@inline
def _best_speed(model: _Model, route: Route) -> float:
    """The speed v costs v (1 + turn) to reach and to steer, and takes length / v."""
    return max(math.sqrt(model.time_price * route.length / (1.0 + route.turn)), model.least_speed)


@inline
def _velocity_change(model: _Model, to_route: Mat3, position_H: Vec3, velocity_H: Vec3) -> tuple[Vec3, float]:
    """The least change that puts the drone on a route at a good speed, and the time that the route takes."""
    speed = max(norm(velocity_H), model.least_speed)
    lead = min(model.lead, 0.5 * route_from(matvec(to_route, position_H), model).length / speed)
    route = route_from(matvec(to_route, add_scaled(position_H, lead, velocity_H)), model)
    heading_H = transposed_matvec(to_route, route.heading)
    fastest = math.sqrt(model.acceleration * (model.arc_radius + 2.0 * route.straight))
    speed = min(max(dot(velocity_H, heading_H), _best_speed(model, route)), fastest)  # faster is kept: it is paid for
    speed = min(speed, speed_limit((model.slowing[0], model.slowing[1]), route.length))
    wanted_H, coast = scale(speed, heading_H), route.straight / speed
    # The orbit bends a coast, so aim off by the mean velocity that it will add.
    ambient = ambient_of(model.surroundings, model.surroundings.on_table)
    drift_H = coasting_acceleration(ambient, add_scaled(position_H, coast / 3.0, wanted_H), wanted_H)
    change_H = sub(add_scaled(wanted_H, -0.5 * coast, drift_H), velocity_H)
    return change_H, route.length / speed + lead
