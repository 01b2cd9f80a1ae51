"""Flying an agent through many seeded episodes, in batches."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._errors import whole_number
from bandit_gym._tasks import TASKS
from bandit_gym._vector_env import BanditVectorEnv
from bandit_gym.config import Config

from ._agent_specs import AgentFactory
from ._navigator_specs import users_navigator
from ._seeds import MAX_EPISODES

_BATCH = 1024

# Columns with a row for each seed: `seed`, and the keys of an episode's last `info`.
Episodes = dict[str, NDArray[Any]]


def fly_episodes(
    env_id: str,
    factory: AgentFactory,
    config: Config,
    first_seed: int,
    count: int,
    on_progress: Callable[[int], None] = lambda done: None,
    max_steps: int | None = None,
) -> Episodes:
    """The first episode of each of the seeds `first_seed`, `first_seed + 1`, ... A swarm's is one row."""
    whole_number("episodes", count, 1, MAX_EPISODES)
    batches, navigator = [], users_navigator(config)
    drones = config.swarm.drones if TASKS[env_id].swarm else 1
    batch = max(_BATCH // drones, 1)
    for start in range(0, count, batch):
        size = min(batch, count - start)
        env = BanditVectorEnv(size * drones, env_id, config, max_episode_steps=max_steps, navigation=navigator)
        batches.append(_fly_batch(env, factory, first_seed + start, drones))
        on_progress(start + size)
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def _fly_batch(env: BanditVectorEnv, factory: AgentFactory, seed: int, drones: int) -> Episodes:
    """Without resets: a member whose episode has ended stands still, and costs its filter nothing."""
    agent, simulator, running = factory(env, seed), env._simulator, env.num_envs
    observations, _ = env.reset(seed=seed)
    state, starts = None, np.ones(env.num_envs, np.bool_)
    while running:
        actions, state = agent.predict(observations, state=state, episode_start=starts)
        running -= simulator.step(actions)[1]
        observations, starts = simulator.observe(), np.zeros(env.num_envs, np.bool_)
    summaries = [simulator.summary(member) for member in range(env.num_envs)]
    if drones > 1:
        summaries = [swarm_summary(summaries[first : first + drones]) for first in range(0, env.num_envs, drones)]
    columns = {key: np.array([summary[key] for summary in summaries]) for key in summaries[0]}
    return {"seed": seed + np.arange(len(summaries)), **columns}


def swarm_summary(summaries: list[dict[str, Any]]) -> dict[str, Any]:
    """The outcome of the drone that ended the mission, and each number as the mean over the drones."""
    cause = next((each for each in summaries if each["outcome"] != "aborted"), summaries[0])
    shared = ("is_success", "outcome", "time_s")
    return {key: cause[key] if key in shared else float(np.mean([each[key] for each in summaries])) for key in cause}
