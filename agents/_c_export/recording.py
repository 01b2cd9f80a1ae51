"""Simulated flights of the Python controller, which the exported test program replays."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from bandit_gym._compute.blocks import Singles, gather
from bandit_gym._compute.records import Floats
from bandit_gym._config.navigators import TRUTH
from bandit_gym._config.thruster_model import DESIGN
from bandit_gym._envs.single import BanditEnv
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym.tasks._registry import holds_pose

from .._onboard.controller import Controller
from .._onboard.tracking import tracked_config

EPOCH = 1.8e9  # s; a Unix time, which single precision could not resolve
TICK = 2.0**-16  # s; every compiler rounds such times alike
PHASES = ("waiting", "flying", "braking", "stopped")
_LATENCY = 0.3  # periods
_LOST, _OUTLYING, _REPEATED = 0.05, 0.01, 0.01  # shares of the frames
_OUTLIER = 0.5  # m
_SILENT = 0.1  # the share of the steps, at the end, that have no frames


class RecordedFrame(NamedTuple):
    ticks: int
    position: Singles
    attitude: Singles


class RecordedStep(NamedTuple):
    ticks: int
    starts: bool  # a flight
    frames: list[RecordedFrame]  # that arrived before it
    state: Singles
    goal: Singles  # a position, or on Pose and Track a state
    goal_kind: int
    duties: Singles
    phase: int


class _Moment(NamedTuple):
    starts: bool
    state: Floats
    goal: Singles
    goal_kind: GoalKind

    @property
    def goal_arguments(self) -> dict[str, Any]:
        names = ("goal", "goal_velocity", "goal_attitude", "goal_rate")
        parts = {name: part for name, part in zip(names, np.split(self.goal, [3, 6, 10]), strict=True) if len(part)}
        return parts | {"goal_kind": self.goal_kind.name.lower()}


class _World:
    """The config's plant, with one episode after another."""

    def __init__(self, controller: Controller, seed: int) -> None:
        config = controller.config
        self._controller = controller
        self._seed = seed
        self._pulses = config.vehicle._pulses
        self._env = BanditEnv(
            controller.task,
            config,
            "box" if self._pulses else "binary",
            navigation=TRUTH,
            decision_interval=round(controller.period / config.step),
            thruster_model=DESIGN,
        )
        self._has_ended = True

    def moments(self, count: int) -> Iterator[_Moment]:
        env, width = self._env, 13 if holds_pose(self._controller.task) else 3
        for step in range(count):
            if self._has_ended:
                env.reset(seed=self._seed + step)
                self._controller.reset()
            kind = GoalKind(gather(env._simulator.missions, "goal_kind", 1)[0])
            yield _Moment(self._has_ended, env.state, env.goal_state[:width].astype(np.float32), kind)
        self._controller.reset()

    def fire(self, moment: _Moment, ticks: int, frames: list[RecordedFrame], duties: Floats) -> RecordedStep:
        self._has_ended = any(self._env.step(2 * duties - 1 if self._pulses else duties)[2:4])
        phase = next(index for index, name in enumerate(PHASES) if self._controller.status.startswith(name))
        state, single_duties = moment.state.astype(np.float32), duties.astype(np.float32)
        return RecordedStep(ticks, moment.starts, frames, state, moment.goal, moment.goal_kind, single_duties, phase)


def record_steps(controller: Controller, count: int, seed: int = 0) -> list[RecordedStep]:
    """Fly `step` on the true state."""
    world, rows = _World(controller, seed), []
    for moment in world.moments(count):
        position, velocity, attitude, rate = np.split(moment.state.astype(np.float32), [3, 6, 10])
        valves = controller.step(position, velocity, attitude, rate, **moment.goal_arguments)
        rows.append(world.fire(moment, 0, [], valves.astype(np.float64)))
    return rows


def record_commands(controller: Controller, count: int, frames_per_period: int, seed: int = 0) -> list[RecordedStep]:
    """Fly `measure` and `command` on a tracker that is late, uneven and sometimes wrong, and fails near the end."""
    world, rng, rows = _World(controller, seed), np.random.default_rng(seed), []
    period = controller.period
    in_transit: list[RecordedFrame] = []
    last_state = np.empty(0)
    for step, moment in enumerate(world.moments(count)):
        if moment.starts:
            in_transit = [_seen(controller, rng, step * period, moment.state)]
        elif step < (1 - _SILENT) * count:
            shares = (np.arange(frames_per_period) + rng.uniform(0.6, 1.0, frames_per_period)) / frames_per_period
            for share in shares[rng.random(frames_per_period) > _LOST]:
                state = _between(last_state, moment.state, period, share)
                frame = _seen(controller, rng, (step - 1 + share) * period, state)
                in_transit += [frame] * (2 if rng.random() < _REPEATED else 1)
        ticks = round(step * period / TICK)
        arrived = [frame for frame in in_transit if frame.ticks <= ticks - _LATENCY * period / TICK]
        in_transit = in_transit[len(arrived) :]
        for frame in arrived:
            controller.measure(EPOCH + frame.ticks * TICK, frame.position, frame.attitude)
        duties = controller.command(EPOCH + ticks * TICK, **moment.goal_arguments)
        rows.append(world.fire(moment, ticks, arrived, duties))
        last_state = moment.state
    return rows


def _between(first: Floats, last: Floats, seconds: float, share: float) -> Floats:
    """Return a state whose pose lies between these two, as a constant acceleration would leave it."""
    bow = 0.5 * seconds * share * (1 - share) * (first - last)
    start = Rotation.from_quat(first[6:10])
    turn_B = (start.inv() * Rotation.from_quat(last[6:10])).as_rotvec()
    state = first + share * (last - first)
    state[:3] += bow[3:6]
    state[6:10] = (start * Rotation.from_rotvec(share * turn_B + bow[10:])).as_quat()
    return state


def _seen(controller: Controller, rng: np.random.Generator, time: float, state: Floats) -> RecordedFrame:
    vehicle, camera = controller.config.vehicle, tracked_config(controller.config).sensors.camera
    distance = np.linalg.norm(state[:3])
    sds = [np.polyval((law or (0.0,))[::-1], distance) for law in (camera.position_noise, camera.attitude_noise)]
    shift, turn = (rng.normal(size=6) * np.repeat(sds, 3) * vehicle._freedoms).reshape(2, 3)
    shift[0] += _OUTLIER * (rng.random() < _OUTLYING)
    attitude = Rotation.from_quat(state[6:10])
    position = state[:3] + attitude.apply(tracked_point(controller)) + shift
    seen = (attitude * Rotation.from_rotvec(turn)).as_quat()
    return RecordedFrame(round(time / TICK), position.astype(np.float32), seen.astype(np.float32))


def tracked_point(controller: Controller) -> Floats:
    """Return the point that the tracker sees, in the body frame. On a table, its height is left out."""
    vehicle = controller.config.vehicle
    return np.array([*vehicle.tracked_point, 0.0][:3]) * vehicle._freedoms[:3]
