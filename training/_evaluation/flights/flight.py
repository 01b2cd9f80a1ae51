"""One episode, flown and recorded."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import gymnasium
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from bandit_gym._compute.vectors import ZERO
from bandit_gym._config.files import ConfigLike, load_config
from bandit_gym._config.navigators import TRUTH
from bandit_gym._envs.single import BanditEnv
from bandit_gym._physics.host_motion import UNTURNED
from bandit_gym._physics.sensors import Readings
from bandit_gym._rendering.scene import LedImage
from bandit_gym._stages.cooling import Cooling, Heat, vapour_pressure
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._registry import checked_task_id

from ..agent_specs import setup_for
from ..episodes import blaming
from .estimates import Beliefs, read_beliefs
from .recording import Recording


@dataclass(frozen=True, eq=False)
class Flight:
    """An episode of n steps. Instant k is k steps after the start, and step k runs from instant k to instant k + 1."""

    env_id: str
    seed: int
    config: Config
    landmarks: Landmarks
    summary: dict[str, Any]  # the last `info`
    # At each of the n + 1 instants.
    states: NDArray[np.float64]  # (n + 1, 13), the truth
    stages: NDArray[np.int64]  # how many waypoints the drone believes it has visited
    gyro: NDArray[np.float64]  # (n + 1, 3) rad/s
    delta_v: NDArray[np.float64]  # m/s so far
    propellant: NDArray[np.float64]  # kg left
    valve_thrust: NDArray[np.float64]  # (n + 1, valves) N that each would give on a full tank
    camera_fix: NDArray[np.bool_]
    camera: NDArray[np.float64]  # (n + 1, 7): position and quaternion, or NaN without a fix
    beliefs: Beliefs | None  # None on the truth
    host_states: NDArray[np.float64]  # (n + 1, 7), as `env.unwrapped.host_state`
    temperatures: NDArray[np.float64]  # K of the propellant
    images: dict[int, LedImage]  # by the instant at which each was processed; empty without an LED camera
    # During each of the n steps.
    valves: NDArray[Any]  # (n, valves), as commanded: zeros and ones, or the duties of short pulses
    thrust: NDArray[np.float64]  # (n, valves) N, as delivered
    accelerometer: NDArray[np.float64]  # (n, 3) m/s²
    rewards: NDArray[np.float64]

    @property
    def steps(self) -> int:
        return len(self.valves)

    @property
    def times(self) -> NDArray[np.float64]:
        """The instants [s]."""
        return self.config.vehicle._seconds(np.arange(self.steps + 1))

    @property
    def positions(self) -> NDArray[np.float64]:
        """In the Hill frame [m], at each instant."""
        return self.states[:, :3]

    @property
    def host_positions(self) -> NDArray[np.float64]:
        """The same in the host's own frame."""
        return Rotation.from_quat(self.host_states[:, :4]).apply(self.positions, inverse=True)

    @property
    def firings(self) -> NDArray[np.int64]:
        """Commanded so far, at each instant."""
        return np.append(0, (self.valves > 0).sum(axis=1).cumsum())

    @property
    def true_gains(self) -> NDArray[np.float64]:
        """Each valve's mean thrust over its nominal thrust, at each instant."""
        vehicle = self.config.vehicle
        pressure = 1.0 - self.config.errors.thrust_decay * (1.0 - self.propellant / vehicle.propellant)
        pressure *= vapour_pressure(Heat.of(self.config), self.temperatures)
        return pressure[:, None] * self.valve_thrust / [thruster.thrust for thruster in vehicle.thrusters]


def record_flight(
    env_id: str,
    agent_factory: Callable[[Any, int], Any],
    seed: int = 0,
    config: ConfigLike = None,
) -> Flight:
    """Fly the episode with this seed. `agent_factory(env, seed)` returns an object with SB3's `predict`."""
    env_id, config = checked_task_id(env_id), load_config(config)
    setup = setup_for(env_id, config, agent_factory)
    env: Any = (
        setup.wrapped(setup.batch(1))
        if setup.interface.wrappers
        else gymnasium.make(env_id, disable_env_checker=True, **setup.arguments())
    )
    simulator, agent = cast(BanditEnv, env.unwrapped)._simulator, agent_factory(env, seed)
    truths, readings, beliefs = Recording(), Recording(), Recording()
    # Views of the one lane in use, since gathering each field would cost more than the step.
    fields = {
        "drones": ("state", "delta_v", "propellant"),
        "valves": ("valve_thrust", "thrust"),
        "missions": ("stage",),
    }
    live = [getattr(simulator, blocks)[field][0, ..., 0] for blocks in fields for field in fields[blocks]]

    images: dict[int, LedImage] = {}
    still, ambient, camera = np.array((*UNTURNED, *ZERO)), Heat.of(config).ambient, config.sensors.camera

    def record() -> None:
        warmth = simulator.stage(Cooling).temperatures[0] if config.thermal else ambient
        truths.append([*live, simulator.hosts[0, :7] if len(simulator.hosts) else still, warmth])
        readings.append(now := simulator.readings())
        if camera.preset == "leds" and simulator.instruments.cameras[0].is_due(len(truths) - 1):
            own = now.fixes[0]
            images[len(truths) - 1] = LedImage(own.pixels[0], own.seen[0], own.found.item())
        if config.navigation != TRUTH:
            beliefs.append(read_beliefs(simulator))

    def after_step(so_far: NDArray[np.float64]) -> None:
        record()
        rewards.append(so_far.item() - sum(rewards[decided:]))

    observation, _ = env.reset(seed=seed)
    record()
    rewards: list[float] = []
    memory, simulator.after_step = None, after_step
    while not simulator.outcomes.item():
        decided = len(rewards)
        with blaming(agent_factory, getattr(env, "num_envs", None)):
            action, memory = agent.predict(observation, state=memory, episode_start=np.array([not rewards]))
            observation = env.step(action)[0]
    states, delta_v, propellant, valve_thrust, thrust, stages, host_states, temperatures = truths.columns()
    sensed = Readings(*(column[:, 0] for column in readings.columns()))
    poses = np.hstack([sensed.camera_position, sensed.camera_attitude])
    valves = sensed.valves[1:]
    return Flight(
        env_id=env_id,
        seed=int(seed),
        config=simulator.config,
        landmarks=simulator.rules.landmarks,
        summary=simulator.summary(0) | ({"saw_truth": True} if env.unwrapped._truth_was_read else {}),
        states=states,
        stages=stages,
        gyro=sensed.gyro,
        delta_v=delta_v,
        propellant=propellant,
        valve_thrust=valve_thrust,
        camera_fix=sensed.camera_fix,
        camera=np.where(sensed.camera_fix[:, None], poses, np.nan),
        beliefs=Beliefs(*beliefs.columns()) if beliefs else None,
        host_states=host_states,
        temperatures=temperatures,
        images=images,
        # The simulator reports on the step that has just ended, and there is none before the first instant.
        valves=valves if (valves % 1).any() else valves.astype(np.int8),
        thrust=thrust[1:],
        accelerometer=sensed.accelerometer[1:],
        rewards=np.array(rewards),
    )
