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

from .agent_specs import AgentFactory, safety_filter_of
from .running_rows import on_live_rows
from .seeds import MAX_EPISODES
from .setup import EnvSetup

_BATCH = 1024

# Columns with a row for each seed: `seed`, the keys of an episode's last `info`, and on a task with waypoints or
# stations to reach, `visits`: how many it truly did. Behind the safety filter, `interventions`: steps overridden.
Episodes = dict[str, NDArray[Any]]


def fly_episodes(
    env_id: str, factory: AgentFactory, config: Config, first_seed: int, count: int, max_steps: int | None = None
) -> Episodes:
    """`fly_setup` on plain valves and the estimate."""
    return fly_setup(EnvSetup(env_id, config), factory, first_seed, count, max_steps)


def fly_setup(
    setup: EnvSetup, factory: AgentFactory, first_seed: int, count: int, max_steps: int | None = None
) -> Episodes:
    """The first episode of each of the seeds `first_seed`, `first_seed + 1`, ... A swarm's is one row."""
    return joined(fly_chunk(setup, factory, seeds, max_steps) for seeds in seed_chunks(setup, first_seed, count))


def seed_chunks(setup: EnvSetup, first_seed: int, count: int) -> list[range]:
    """The seeds, in runs that each fit one batch."""
    whole_number("episodes", count, 1, MAX_EPISODES)
    size, end = max(_BATCH // setup.drones, 1), first_seed + count
    return [range(start, min(start + size, end)) for start in range(first_seed, end, size)]


def joined(chunks: Iterable[Episodes]) -> Episodes:
    """One table, in the order of the chunks."""
    chunks = list(chunks)
    return {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}


def batch_of(env_id: str, config: Config, episodes: int, max_steps: int | None = None) -> BanditVectorEnv:
    """A vector environment with a sub-environment for each drone of each episode."""
    return EnvSetup(env_id, config).batch(episodes, max_steps)


def try_one_step(env_id: str, factory: AgentFactory, config: Config, who: str) -> None:
    """So that a broken agent is refused before any long work."""
    env = batch_of(env_id, config, 2)
    actions, _ = factory(env, 0).predict(env.reset(seed=0)[0], state=None, episode_start=np.ones(env.num_envs, bool))
    try:
        env.step(actions)
    except InputError as error:
        raise InputError(f"{who}, given a batch of {env.num_envs} observations: {error}") from None


def fly_chunk(setup: EnvSetup, factory: AgentFactory, seeds: range, max_steps: int | None = None) -> Episodes:
    """One batch, with an agent and an environment of its own, so that no chunk depends on another."""
    env, drones = setup.batch(len(seeds), max_steps), setup.drones
    outer, simulator, running = setup.wrapped(env), env._simulator, np.ones(env.num_envs, np.bool_)
    agent = on_live_rows(factory(outer, seeds.start), running)
    safety, interventions = safety_filter_of(agent), np.zeros(env.num_envs, np.int64)
    summaries: list[Any] = [None] * env.num_envs
    visits = np.zeros(env.num_envs, np.int64)
    observations, _ = outer.reset(seed=seeds.start)
    state, starts = None, running.copy()
    while running.any():
        actions, state = agent.predict(observations, state=state, episode_start=starts)
        if safety is not None:
            interventions += safety.intervened & running
        if outer is env:  # with no resets, a sub-environment whose episode has ended costs its filter nothing
            simulator.step(actions)
            observations = env._observe()
        else:
            observations = outer.step(actions)[0]
        starts = np.zeros(env.num_envs, np.bool_)
        if len(ended := np.flatnonzero(running & (simulator.outcomes != Outcome.RUNNING))):
            running[ended], visits[ended] = False, gather(simulator.missions, "true_stage", env.num_envs)[ended]
            for index in ended.tolist():
                summaries[index] = simulator.summary(index)
    if drones > 1:
        summaries = [swarm_summary(summaries[first : first + drones]) for first in range(0, env.num_envs, drones)]
    columns = as_columns(summaries)
    marks = simulator.rules.landmarks
    if len(marks.centres_H) and marks.settling is None:
        columns["visits"] = visits[::drones]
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
