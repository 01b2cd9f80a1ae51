"""Flying one episode, and recording it."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import gather
from bandit_gym._compute.vectors import ZERO
from bandit_gym._config.files import ConfigLike, load_config
from bandit_gym._config.navigators import NAVIGATORS, TRUTH
from bandit_gym._flight.thruster_effects import ThrusterEffects
from bandit_gym._physics.host_motion import UNTURNED
from bandit_gym._physics.sensors import Readings
from bandit_gym._rendering.scene import LedImage
from bandit_gym._sim.simulator import Simulator
from bandit_gym._sim.swarm_state import swarm_fields, swarm_from
from bandit_gym._stages.cooling import Cooling, Heat
from bandit_gym._stages.exact_thrusters import true_effects
from bandit_gym._stages.goals import goal_states
from bandit_gym._stages.learned_effects import thruster_effects
from bandit_gym.tasks._registry import checked_task_id, holds_pose, is_swarm

from ..agent_specs import AgentFactory, setup_for
from ..episodes import blaming, swarm_summary
from .flight import Beliefs, Flight, Learning, SoloFlight

# However long a swarm's mission lasts, its record keeps within these.
MAX_INSTANTS = 4096
MAX_ROWS = 2**17  # instants × drones

STILL_HOST = np.array([*UNTURNED, *ZERO])


def record_flight(env_id: str, factory: AgentFactory, seed: int = 0, config: ConfigLike = None) -> Flight:
    """Fly the episode with this seed. The agent of a swarm, or one with wrappers, gets a vector environment."""
    env_id = checked_task_id(env_id)
    setup, swarm = setup_for(env_id, load_config(config), factory), is_swarm(env_id)
    env: Any = (
        setup.wrapped(setup.batch(1))
        if swarm or setup.interface.wrappers
        else gymnasium.make(env_id, disable_env_checker=True, **setup.arguments())
    )
    simulator: Simulator = env.unwrapped._simulator
    agent = factory(env, seed)
    capacity = min(MAX_INSTANTS, MAX_ROWS // simulator.size) // 2 * 2 if swarm else None
    samples, instruments = _Recording(), _Instruments(simulator)
    rewards: list[float] = []
    steps, stride = 0, 1

    fields = [(simulator.beliefs, "state"), *swarm_fields(simulator)]
    views = [blocks[field][:1, ..., 0] for blocks, field in fields]  # to gather one drone would cost more than its step

    def record() -> None:
        drones = [gather(blocks, field, simulator.size) for blocks, field in fields] if swarm else views
        host = simulator.host_states()[0] if len(simulator.hosts) else STILL_HOST
        samples.append([steps, host, *drones])
        if not swarm:
            instruments.record(steps)

    def after_step(rewards_so_far: NDArray[np.float64]) -> None:
        nonlocal steps, stride
        steps += 1
        rewards.append(rewards_so_far.item(0) - sum(rewards[decided:]))
        if simulator.outcomes.item(0) or steps % stride == 0:
            if len(samples) == capacity:  # which is even, so this instant is one of those that stay
                samples.thin()
                stride *= 2
            record()

    observation, _ = env.reset(seed=seed)
    record()
    memory, simulator.after_step = None, after_step
    while not simulator.outcomes.item(0):
        decided = steps
        with blaming(factory, getattr(env, "num_envs", None)):
            action, memory = agent.predict(observation, state=memory, episode_start=np.full(simulator.size, not steps))
            observation = env.step(action)[0]
    summaries = [simulator.summary(drone) for drone in range(simulator.size)]
    summary = swarm_summary(summaries) if swarm else summaries[0]
    instants, host_states, estimates, *drones = samples.columns()
    flight = Flight(
        env_id=env_id,
        seed=int(seed),
        config=simulator.config,
        landmarks=simulator.rules.landmarks,
        summary=summary | ({"saw_truth": True} if env.unwrapped._truth_was_read else {}),
        drone_summaries=summaries,
        stride=stride,
        images=instruments.images,
        instants=instants,
        host_states=host_states,
        estimates=estimates,
        samples=swarm_from(drones, simulator.config),
    )
    return flight if swarm else instruments.added_to(flight, np.array(rewards))


class _Instruments:
    """Records what a `SoloFlight` has beyond any flight."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._holds_pose = holds_pose(simulator.task_id)
        self._ambient = Heat.of(simulator.config).ambient
        self._thrust = simulator.valves["valve_thrust"][0, :, 0]
        self._valves, self._readings, self._beliefs, self._effects = (_Recording() for _ in range(4))
        self.images: dict[int, LedImage] = {}

    def record(self, instant: int) -> None:
        simulator, config = self._simulator, self._simulator.config
        temperature = simulator.stage(Cooling).temperatures[0] if config.thermal else self._ambient
        thrust = self._thrust if simulator.wiring is None else self._thrust[simulator.wiring[0]]
        goal = goal_states(simulator.world)[0] if self._holds_pose else np.empty(0)
        self._valves.append([thrust, temperature, goal])
        self._readings.append(readings := simulator.readings())
        if config.sensors.camera.preset == "leds" and simulator.instruments.cameras[0].is_due(instant):
            fix = readings.fixes[0]
            self.images[instant] = LedImage(fix.pixels[0], fix.seen[0], fix.found.item())
        if config.navigation != TRUTH:
            self._beliefs.append(_read_beliefs(simulator))
        if simulator.thrusters is not None:
            self._effects.append([true_effects(simulator, simulator.everyone), *thruster_effects(simulator)])

    def added_to(self, flight: Flight, rewards: NDArray[np.float64]) -> SoloFlight:
        valve_thrust, temperatures, goals = self._valves.columns()
        effects = [column[:, 0] for column in self._effects.columns()]
        return SoloFlight(
            **vars(flight),
            rewards=rewards,
            valve_thrust=valve_thrust,
            temperatures=temperatures,
            goal_states=goals,
            readings=Readings(*(column[:, 0] for column in self._readings.columns())),
            beliefs=Beliefs(*self._beliefs.columns()) if self._beliefs else None,
            learning=Learning(effects[0], ThrusterEffects(*effects[1:])) if effects else None,
        )


def _read_beliefs(simulator: Simulator) -> Beliefs:
    """Read a lone drone's filter. Some fields are views, which the next step changes."""
    navigation: Any = simulator.navigation
    # A user's covariance may hold anything after position and velocity.
    variances = navigation.covariance()[0].diagonal()[: 9 if simulator.config.navigation in NAVIGATORS else 6]
    valves = simulator.config.vehicle.valve_count
    sd, unknown = np.full(9, np.nan), np.full(valves, np.nan)
    np.sqrt(variances, out=sd[: len(variances)], where=variances >= 0)
    valve_beliefs = simulator.valve_beliefs
    gains = valve_beliefs["gain"][0, :, 0] if hasattr(navigation.navigator, "gains") else unknown
    gains_sd = np.array(getattr(navigation.navigator, "gains_sd", ()))
    leaks = valve_beliefs["leak"][0, :, 0]
    return Beliefs(sd, gains, gains_sd[0] if gains_sd.shape == (1, valves) else unknown, leaks)


class _Recording:
    """Copies of rows of arrays, without an allocation for each. All rows have the same shapes and types."""

    def __init__(self) -> None:
        self._columns: list[NDArray[Any]] = []
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def append(self, row: Sequence[Any]) -> None:
        index = self._length
        if not self._columns:
            self._columns = [np.array(value)[None] for value in row]
        elif index == len(self._columns[0]):
            self._columns = [np.concatenate([column, np.empty_like(column)]) for column in self._columns]
        for column, value in zip(self._columns, row, strict=True):
            column[index] = value
        self._length += 1

    def thin(self) -> None:
        """Drop every other row, and keep the first."""
        kept = (self._length + 1) // 2
        for column in self._columns:
            column[:kept] = column[: self._length : 2]
        self._length = kept

    def columns(self) -> list[NDArray[Any]]:
        """Each field, with a leading axis for the rows."""
        return [column[: self._length].copy() for column in self._columns]
