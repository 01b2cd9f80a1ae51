"""The firings that the study's models learn from and are scored on."""

from typing import NamedTuple

import numpy as np

from bandit_gym.config import Config

from ....agents import PotentialAgent
from ..._evaluation.episodes import batch_of
from .random_firing import Floats, fire_at_random
from .study_parts import StudyCondition

MM = 1e3  # in a metre


class FiringLog(NamedTuple):
    """A row for each firing, with its Δv in the body frame."""

    valves: Floats  # (firings, valves), as commanded
    measured: Floats  # (firings, 3) [mm/s], by the accelerometer
    true: Floats  # (firings, 3) [mm/s], for scoring only


def fly_condition(condition: StudyCondition, seeds: range) -> list[FiringLog]:
    """A seed gives the same drone however it fires."""
    config, count = condition.config(), condition.learned + condition.scored
    if condition.firing == "random":
        return _random(config, seeds, count)
    if condition.firing == "closed-loop":
        return _closed_loop(config, seeds, count)
    halves = zip(
        _closed_loop(config, seeds, condition.learned),
        _random(config, seeds, condition.scored, condition.learned),
        strict=True,
    )
    return [FiringLog(*map(np.vstack, zip(first, second, strict=True))) for first, second in halves]


def _random(config: Config, seeds: range, count: int, skipped: int = 0) -> list[FiringLog]:
    firings = fire_at_random(config, seeds.start, len(seeds), skipped + count)
    columns = firings.valves, MM * firings.measured[..., :3], MM * firings.true[..., :3]
    return [FiringLog(*(column[flight, skipped:] for column in columns)) for flight in range(len(seeds))]


def _closed_loop(config: Config, seeds: range, count: int) -> list[FiringLog]:
    """The first `count` steps that open a valve, or as many as the episode has."""
    env = batch_of("Bandit/Sortie-v0", config, len(seeds))
    agent, simulator = PotentialAgent(env), env._simulator
    to_mm_s = MM * config.vehicle.step
    observations, _ = env.reset(seed=seeds.start)
    rows: list[list[tuple[Floats, Floats, Floats]]] = [[] for _ in seeds]
    while (wanted := (simulator.outcomes == 0) & (np.array([len(each) for each in rows]) < count)).any():
        valves = np.array(agent.predict(observations)[0], np.float64)
        simulator.step(valves)
        observations = simulator.observe()
        measured, true = to_mm_s * simulator.readings().accelerometer, to_mm_s * simulator.truth("acceleration_B")
        for flight in np.flatnonzero(wanted & valves.any(axis=1)):
            rows[flight].append((valves[flight], measured[flight], true[flight]))
    return [FiringLog(*map(np.array, zip(*each, strict=True))) for each in rows]
