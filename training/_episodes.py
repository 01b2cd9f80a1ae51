"""Flying an agent through many seeded episodes, in batches."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._errors import whole_number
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
    """The first episode of each of the seeds `first_seed`, `first_seed + 1`, ..."""
    whole_number("episodes", count, 1, MAX_EPISODES)
    batches, navigator = [], users_navigator(config)
    for start in range(0, count, _BATCH):
        size = min(_BATCH, count - start)
        env = BanditVectorEnv(
            size, env_id, config, max_episode_steps=max_steps, autoreset_mode="SameStep", navigation=navigator
        )
        batches.append(_fly_batch(env, factory, first_seed + start))
        on_progress(min(start + _BATCH, count))
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def _fly_batch(env: BanditVectorEnv, factory: AgentFactory, seed: int) -> Episodes:
    agent, size = factory(env, seed), env.num_envs
    observations, _ = env.reset(seed=seed)
    state, starts = None, np.ones(size, np.bool_)
    first: dict[int, dict[str, Any]] = {}
    while len(first) < size:
        actions, state = agent.predict(observations, state=state, episode_start=starts)
        observations, _, terminated, truncated, summaries, _ = env._step(actions)
        starts = terminated | truncated
        for member, summary in summaries.items():
            first.setdefault(member, summary)
            env._simulator.instruments.wanted[member] = False  # spares the filter, which is most of the work
    columns = {key: np.array([first[member][key] for member in range(size)]) for key in first[0]}
    return {"seed": seed + np.arange(size), **columns}
