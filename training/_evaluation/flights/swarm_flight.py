"""One mission of a swarm, flown and sampled. However long it lasts, the record keeps to one size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._config.files import ConfigLike, load_config
from bandit_gym._config.navigators import TRUTH
from bandit_gym._sim.swarm_state import SwarmState, read_swarm
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._registry import checked_task_id

from ..agent_specs import AgentFactory, setup_for
from ..episodes import blaming, fly_decision, swarm_summary
from .recording import Recording

MAX_INSTANTS = 4096
MAX_ROWS = 2**17  # instants × drones


@dataclass(frozen=True, eq=False)
class SwarmFlight:
    """The instants are `stride` steps apart, but for the last, which is the end of the mission."""

    env_id: str
    seed: int
    config: Config
    landmarks: Landmarks
    summary: dict[str, Any]  # as a benchmark's row
    drone_summaries: list[dict[str, Any]]  # each drone's last `info`
    stride: int
    instants: NDArray[np.int64]  # in steps
    samples: SwarmState  # with a leading axis for the instants
    estimates: NDArray[np.float64] | None  # (instants, drones, 13); None on the truth

    @property
    def steps(self) -> int:
        return self.instants.item(-1)

    @property
    def times(self) -> NDArray[np.float64]:
        """The instants [s]."""
        return self.config.vehicle._seconds(self.instants)

    @property
    def positions(self) -> NDArray[np.float64]:
        """(instants, drones, 3) in the Hill frame [m]; NaN while a drone is stowed."""
        return np.where(self.samples.flying[..., None], self.samples.states[..., :3], np.nan)


def record_swarm(env_id: str, factory: AgentFactory, seed: int = 0, config: ConfigLike = None) -> SwarmFlight:
    """Fly the mission with this seed. As in a benchmark, the agent gets a vector environment of the drones."""
    env_id, config = checked_task_id(env_id), load_config(config)
    setup = setup_for(env_id, config, factory)
    outer = setup.wrapped(env := setup.batch(1))
    agent, simulator, estimates = factory(outer, seed), env._simulator, config.navigation != TRUTH
    capacity = min(MAX_INSTANTS, MAX_ROWS // env.num_envs) // 2 * 2
    recording, stride, steps = Recording(), 1, 0

    def record() -> None:
        recording.append([steps, *read_swarm(simulator), *([simulator.navigation.estimate()] if estimates else [])])

    def after_step(_: Any) -> None:
        nonlocal steps, stride
        steps += 1
        if simulator.outcomes.item(0) or steps % stride == 0:
            if len(recording) == capacity:  # which is even, so this instant is one of those that stay
                recording.thin()
                stride *= 2
            record()

    observations, _ = outer.reset(seed=seed)
    record()
    memory, simulator.after_step = None, after_step
    while not simulator.outcomes.item(0):
        with blaming(factory, env.num_envs):
            actions, memory = agent.predict(observations, state=memory, episode_start=np.full(env.num_envs, steps == 0))
            observations = fly_decision(env, outer, actions)
    instants, *columns = recording.columns()
    believed = columns.pop() if estimates else None
    summaries = [simulator.summary(drone) for drone in range(env.num_envs)]
    return SwarmFlight(
        env_id=env_id,
        seed=int(seed),
        config=simulator.config,
        landmarks=simulator.rules.landmarks,
        summary=swarm_summary(summaries),
        drone_summaries=summaries,
        stride=stride,
        instants=instants,
        samples=SwarmState(*columns),
        estimates=believed,
    )
