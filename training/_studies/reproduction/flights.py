"""A batch of seeded flights under one condition, as a piece of an experiment."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bandit_gym._config.files import load_config
from bandit_gym.tasks._registry import drones_in

from ....agents._agent import Agent
from ..._evaluation.episodes import as_columns, batch_of
from .findings import Samples
from .watchers import Watcher


@dataclass(frozen=True)
class Flights:
    """Gives the keys of each episode's last `info` and the watcher's measures. A swarm's have a column a drone."""

    env_id: str
    config: Mapping[str, Any]  # overrides, as in a config file
    agent: Callable[[Any], Agent]  # from the environment
    watcher: type[Watcher] = Watcher

    def __call__(self, seed: int, count: int) -> Samples:
        config = load_config(self.config)
        env = batch_of(self.env_id, config, count)
        agent, simulator, running = self.agent(env), env._simulator, env.num_envs
        observations, _ = env.reset(seed=seed)
        watcher, steps = self.watcher(simulator), 0
        while running:
            running -= simulator.step(agent.predict(observations)[0])[1]
            observations, steps = simulator.observe(), steps + 1
            watcher.watch(steps)
        columns = as_columns([simulator.summary(row) for row in range(env.num_envs)]) | watcher.measures()
        drones = drones_in(self.env_id, config)
        shape = (count,) if drones == 1 else (count, drones)
        return {key: column.reshape(*shape, *column.shape[1:]) for key, column in columns.items()}
