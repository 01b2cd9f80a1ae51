"""Flying an agent through many seeded episodes, in batches."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._blocks import gather
from bandit_gym._errors import whole_number
from bandit_gym._landmarks import landmarks_of
from bandit_gym._swarm_state import swarm_outcome
from bandit_gym._vector_env import BanditVectorEnv
from bandit_gym.config import Config

from ._agent_specs import AgentFactory
from ._navigator_specs import users_navigator
from ._seeds import MAX_EPISODES
from ._task_profiles import drones_in

_BATCH = 1024

# Columns with a row for each seed: `seed`, the keys of an episode's last `info`, and on a task with waypoints or
# stations to reach, `visits`: how many it truly did.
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
    batches, drones = [], drones_in(env_id, config)
    batch = max(_BATCH // drones, 1)
    for start in range(0, count, batch):
        size = min(batch, count - start)
        batches.append(_fly_batch(batch_of(env_id, config, size, max_steps), factory, first_seed + start, drones))
        on_progress(start + size)
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def batch_of(env_id: str, config: Config, episodes: int, max_steps: int | None = None) -> BanditVectorEnv:
    """A vector environment with a member for each drone of each episode."""
    size = episodes * drones_in(env_id, config)
    return BanditVectorEnv(size, env_id, config, max_episode_steps=max_steps, navigation=users_navigator(config))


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
    marks = landmarks_of(simulator)
    if len(marks.centres_H) and marks.settling is None:
        columns["visits"] = gather(simulator.missions, "true_stage", env.num_envs)[::drones]
    return {"seed": seed + np.arange(len(summaries)), **columns}


def swarm_summary(summaries: list[dict[str, Any]]) -> dict[str, Any]:
    """The outcome of the drone that ended the mission, and each number as the mean over the drones."""
    outcomes = [each["outcome"] for each in summaries]
    cause = summaries[outcomes.index(swarm_outcome(outcomes))]
    shared = ("is_success", "outcome", "time_s")
    return {key: cause[key] if key in shared else float(np.mean([each[key] for each in summaries])) for key in cause}
