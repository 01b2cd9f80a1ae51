"""Flying an agent through many seeded episodes, in batches."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, gather
from bandit_gym._envs.vector import BanditVectorEnv
from bandit_gym._io.errors import ActionError, InputError, whole_number
from bandit_gym._physics.contact import contact_of
from bandit_gym._physics.dynamics import read_state
from bandit_gym._physics.host import HostShape, host_shape
from bandit_gym._physics.host_motion import seen_from
from bandit_gym._physics.outcomes import UNSAFE, Outcome
from bandit_gym._sim.simulator import Simulator
from bandit_gym._sim.swarm_state import swarm_outcome
from bandit_gym._stages.accuracy import SECONDS_A_WAYPOINT
from bandit_gym._stages.plume import PLUME_KEYS
from bandit_gym.config import Config
from bandit_gym.tasks._registry import TASKS, drones_in, holds_pose, profile
from bandit_gym.tasks._task import metric_names, pieces, reward_weights

from .agent_specs import AgentFactory, NamedAgent, safety_filter_of, setup_for, stated_interface
from .running_rows import on_live_rows
from .seeds import MAX_EPISODES
from .setup import PLAIN, EnvSetup, Interface

_BATCH = 1024
_USUAL_DRONES = 6
CONTACT_KEYS = ("contact_speed", "contact_offset", "contact_angle", "contact_attitude", "contact_spin")

# Columns with a row for each seed: `seed`, the keys of an episode's last `info`, and on a task with waypoints or
# stations to reach, `visits`: how many it truly did. Behind the safety filter, `interventions`: steps overridden.
# `saw_truth`, if the agent read the true state or took a snapshot.
Episodes = dict[str, NDArray[Any]]


def fly_episodes(
    env_id: str, factory: AgentFactory, config: Config, first_seed: int, count: int, max_steps: int | None = None
) -> Episodes:
    """The first episode of each of the seeds `first_seed`, `first_seed + 1`, ... A swarm's is one row."""
    setup = setup_for(env_id, config, factory)
    return joined(fly_chunk(setup, factory, seeds, max_steps) for seeds in seed_chunks(setup, first_seed, count))


def episode_count(name: str, given: int | None, env_id: str, config: Config) -> int:
    """Check the number of episodes that a user gave, or else return the task's default."""
    if given is None:
        return scaled_episodes(profile(env_id).episodes, drones_in(env_id, config))
    return whole_number(name, given, 1, MAX_EPISODES)


def scaled_episodes(episodes: int, drones: int) -> int:
    """Return fewer episodes for a large swarm, so that about as many drones fly in all."""
    return min(episodes, -(-episodes * _USUAL_DRONES // drones))


def seed_chunks(setup: EnvSetup, first_seed: int, count: int) -> list[range]:
    """The seeds, in runs that each fit one batch."""
    whole_number("episodes", count, 1, MAX_EPISODES)
    size, end = max(_BATCH // setup.drones, 1), first_seed + count
    return [range(start, min(start + size, end)) for start in range(first_seed, end, size)]


def joined(chunks: Iterable[Episodes]) -> Episodes:
    """One table, in the order of the chunks."""
    chunks = list(chunks)
    keys = dict.fromkeys(key for chunk in chunks for key in chunk)  # only `saw_truth` may be missing from some
    return {
        key: np.concatenate([each[key] if key in each else np.zeros(len(each["seed"]), bool) for each in chunks])
        for key in keys
    }


def batch_of(env_id: str, config: Config, episodes: int, max_steps: int | None = None) -> BanditVectorEnv:
    """A vector environment with a sub-environment for each drone of each episode."""
    return EnvSetup(env_id, config).batch(episodes, max_steps)


def tried(env_id: str, factory: AgentFactory, config: Config, defaults: Interface = PLAIN) -> NamedAgent:
    """The agent with its whole interface, after one step, so that a broken one is refused before any long work."""
    named = factory if isinstance(factory, NamedAgent) else NamedAgent(factory)
    setup = setup_for(env_id, config, replace(named, interface=named.interface.over(defaults).over(PLAIN)))
    agent = factory(env := setup.wrapped(setup.batch(2)), 0)
    if (stated := stated_interface(agent).over(setup.interface)) != setup.interface:
        setup = replace(setup, interface=stated)
        agent = factory(env := setup.wrapped(setup.batch(2)), 0)
    with blaming(factory, env.num_envs):
        env.step(agent.predict(env.reset(seed=0)[0], state=None, episode_start=np.ones(env.num_envs, bool))[0])
    return replace(named, interface=setup.interface)


@contextmanager
def blaming(factory: AgentFactory, rows: int | None) -> Iterator[None]:
    """Name the agent whose action an environment refuses."""
    try:
        yield
    except ActionError as error:
        given = "one observation" if rows is None else f"a batch of {rows} observations"
        raise InputError(f"agent {getattr(factory, 'name', '')}".strip() + f", given {given}: {error}") from None


def fly_chunk(setup: EnvSetup, factory: AgentFactory, seeds: range, max_steps: int | None = None) -> Episodes:
    """One batch, with an agent and an environment of its own, so that no chunk depends on another."""
    env, drones = setup.batch(len(seeds), max_steps), setup.drones
    outer, simulator, running = setup.wrapped(env), env._simulator, np.ones(env.num_envs, np.bool_)
    agent = on_live_rows(factory(outer, seeds.start), running)
    safety, interventions = safety_filter_of(agent), np.zeros(env.num_envs, np.int64)
    costs = simulator.task_methods.total_costs if pieces(TASKS[setup.task], "cost") else None
    host = host_shape(simulator.config)
    summaries: list[Any] = [None] * env.num_envs
    visits = np.zeros(env.num_envs, np.int64)
    observations, _ = outer.reset(seed=seeds.start)
    state, starts = None, running.copy()
    while running.any():
        with blaming(factory, env.num_envs):
            actions, state = agent.predict(observations, state=state, episode_start=starts)
            observations = fly_decision(env, outer, actions)
        if safety is not None:
            interventions += safety.intervened & running
        starts = np.zeros(env.num_envs, np.bool_)
        if len(ended := np.flatnonzero(running & (simulator.outcomes != Outcome.RUNNING))):
            running[ended], visits[ended] = False, gather(simulator.missions, "true_stage", env.num_envs)[ended]
            for index in ended.tolist():
                summaries[index] = simulator.summary(index)
                if profile(setup.task).docks and drones == 1:
                    summaries[index] |= _contact_columns(simulator, host, index)
                if costs is not None:
                    summaries[index]["cost"] = costs.item(index) + (simulator.outcomes.item(index) in UNSAFE)
    if drones > 1:
        summaries = [swarm_summary(summaries[first : first + drones]) for first in range(0, env.num_envs, drones)]
    columns = as_columns(summaries)
    marks = simulator.rules.landmarks
    if len(marks.centres_H) and marks.settling is None:
        columns["visits"] = visits[::drones]
    if safety is not None:
        columns["interventions"] = interventions
    if env._truth_was_read:
        columns["saw_truth"] = np.ones(len(summaries), np.bool_)
    return {"seed": seeds.start + np.arange(len(summaries)), **columns}


def _contact_columns(simulator: Simulator, host: HostShape, env: int) -> dict[str, float]:
    """Measure a drone that has just ended. Unless it touched the tip, all are NaN."""
    drone, lane = simulator.drones[env // LANES], env % LANES
    if drone["contact"][lane] not in (Outcome.DOCKED, Outcome.MISSED):  # pyright: ignore[reportIndexIssue]
        return dict.fromkeys(CONTACT_KEYS, math.nan)
    state = read_state(drone["state"][:, lane].tolist())  # pyright: ignore[reportIndexIssue]
    state = seen_from(simulator.hosts[env], state) if len(simulator.hosts) else state
    return dict(zip(CONTACT_KEYS, contact_of(host, state), strict=False))


def plain_scores(env_id: str, config: Config, flown: Episodes) -> Any:
    """Return each episode's return without the shaping, and with a timeout counted as a failure."""
    reward, weight = config.reward, reward_weights(TASKS[env_id]).get
    firings, visits = flown["firings"], flown.get("visits", 0)
    if holds_pose(env_id):  # a short pulse counts by its length
        firings = flown["valves_open"] * config.vehicle.valve_count * flown["time_s"] / config.step
        visits = flown["pose_accuracy"] * flown["time_s"] / SECONDS_A_WAYPOINT
    scores = weight("fuel", 1.0) * reward.firing * firings + flown.get("task_reward", 0.0)
    scores += weight("waypoint", 1.0) * reward.waypoint * visits
    scores += weight("time", 1.0) * reward.second * flown["time_s"]
    return scores + weight("outcome", 1.0) * np.where(flown["is_success"], reward.success, reward.failure)


def own_columns(env_id: str, config: Config) -> tuple[str, ...]:
    """Return the columns that the task and the config's options add to the episodes."""
    task = TASKS[env_id]
    optional = ("sorties",) * task._recharges + PLUME_KEYS[: 1 + task._swarm] * (config.plume is not None)
    return metric_names(task) + (("cost",) if pieces(task, "cost") else ()) + optional


def fly_decision(env: BanditVectorEnv, outer: VectorEnv, actions: Any) -> Any:
    """The next observations. With no wrapper there are no resets, so an episode that has ended costs nothing."""
    if outer is not env:
        return outer.step(actions)[0]
    env._simulator.step(actions)
    return env._observe()


def as_columns(summaries: list[dict[str, Any]]) -> Episodes:
    return {key: np.array([summary[key] for summary in summaries]) for key in summaries[0]}


def swarm_summary(summaries: list[dict[str, Any]]) -> dict[str, Any]:
    """The outcome of the drone that ended the mission, and each number as the mean over the drones."""
    outcomes = [each["outcome"] for each in summaries]
    cause = summaries[outcomes.index(swarm_outcome(outcomes))]
    shared = ("is_success", "outcome", "time_s")
    return {key: cause[key] if key in shared else float(np.mean([each[key] for each in summaries])) for key in cause}
