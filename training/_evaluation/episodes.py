"""Flying an agent through many seeded episodes, in batches."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import gather
from bandit_gym._envs.vector import BanditVectorEnv
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._sim.outcomes import Outcome
from bandit_gym._sim.swarm_state import swarm_outcome
from bandit_gym.config import Config
from bandit_gym.tasks._registry import drones_in

from .agent_specs import AgentFactory, safety_filter_of
from .navigator_specs import users_navigator
from .running_rows import on_live_rows
from .seeds import MAX_EPISODES

_BATCH = 1024

# Columns with a row for each seed: `seed`, the keys of an episode's last `info`, and on a task with waypoints or
# stations to reach, `visits`: how many it truly did. Behind the safety filter, `interventions`: steps overridden.
Episodes = dict[str, NDArray[Any]]


def fly_episodes(
    env_id: str, factory: AgentFactory, config: Config, first_seed: int, count: int, max_steps: int | None = None
) -> Episodes:
    """The first episode of each of the seeds `first_seed`, `first_seed + 1`, ... A swarm's is one row."""
    chunks = seed_chunks(env_id, config, first_seed, count)
    return joined(fly_chunk(env_id, factory, config, seeds, max_steps) for seeds in chunks)


def seed_chunks(env_id: str, config: Config, first_seed: int, count: int) -> list[range]:
    """The seeds, in runs that each fit one batch."""
    whole_number("episodes", count, 1, MAX_EPISODES)
    size, end = max(_BATCH // drones_in(env_id, config), 1), first_seed + count
    return [range(start, min(start + size, end)) for start in range(first_seed, end, size)]


def joined(chunks: Iterable[Episodes]) -> Episodes:
    """One table, in the order of the chunks."""
    chunks = list(chunks)
    return {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}


def batch_of(env_id: str, config: Config, episodes: int, max_steps: int | None = None) -> BanditVectorEnv:
    """A vector environment with a member for each drone of each episode."""
    size = episodes * drones_in(env_id, config)
    return BanditVectorEnv(size, env_id, config, max_episode_steps=max_steps, navigation=users_navigator(config))


def try_one_step(env_id: str, factory: AgentFactory, config: Config, who: str) -> None:
    """So that a broken agent is refused before any long work."""
    env = batch_of(env_id, config, 2)
    actions, _ = factory(env, 0).predict(env.reset(seed=0)[0], state=None, episode_start=np.ones(env.num_envs, bool))
    try:
        env.step(actions)
    except InputError as error:
        raise InputError(f"{who}, given a batch of {env.num_envs} observations: {error}") from None


def fly_chunk(
    env_id: str, factory: AgentFactory, config: Config, seeds: range, max_steps: int | None = None
) -> Episodes:
    """One batch, with an agent and an environment of its own, so that no chunk depends on another.

    There are no resets: a member whose episode has ended stands still, and costs its filter nothing.
    """
    env, drones = batch_of(env_id, config, len(seeds), max_steps), drones_in(env_id, config)
    simulator, running = env._simulator, np.ones(env.num_envs, np.bool_)
    agent = on_live_rows(factory(env, seeds.start), running)
    safety, interventions = safety_filter_of(agent), np.zeros(env.num_envs, np.int64)
    observations, _ = env.reset(seed=seeds.start)
    state, starts, left = None, running.copy(), env.num_envs
    while left:
        actions, state = agent.predict(observations, state=state, episode_start=starts)
        if safety is not None:
            interventions += safety.intervened & running
        if ended := simulator.step(actions)[1]:
            left -= ended
            running[:] = simulator.outcomes == Outcome.RUNNING
        observations, starts = simulator.observe(), np.zeros(env.num_envs, np.bool_)
    summaries = [simulator.summary(member) for member in range(env.num_envs)]
    if drones > 1:
        summaries = [swarm_summary(summaries[first : first + drones]) for first in range(0, env.num_envs, drones)]
    columns = as_columns(summaries)
    marks = simulator.task.landmarks
    if len(marks.centres_H) and marks.settling is None:
        columns["visits"] = gather(simulator.missions, "true_stage", env.num_envs)[::drones]
    if safety is not None:
        columns["interventions"] = interventions
    return {"seed": seeds.start + np.arange(len(summaries)), **columns}


def as_columns(summaries: list[dict[str, Any]]) -> Episodes:
    return {key: np.array([summary[key] for summary in summaries]) for key in summaries[0]}


def swarm_summary(summaries: list[dict[str, Any]]) -> dict[str, Any]:
    """The outcome of the drone that ended the mission, and each number as the mean over the drones."""
    outcomes = [each["outcome"] for each in summaries]
    cause = summaries[outcomes.index(swarm_outcome(outcomes))]
    shared = ("is_success", "outcome", "time_s")
    return {key: cause[key] if key in shared else float(np.mean([each[key] for each in summaries])) for key in cause}
