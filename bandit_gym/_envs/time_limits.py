"""How a single environment learns of the `TimeLimit` around it, so that it can say how its episode ends.

`gymnasium.make` tells an environment nothing of that wrapper. An outer wrapper in the registration could see it, but
`make_vec` refuses a registration that has one. So the environment finds the wrapper among the callers of its `reset`.
"""

import inspect
from typing import Any

from gymnasium.wrappers import TimeLimit

from bandit_gym.config import Config
from bandit_gym.tasks._registry import RegisteredLimit, limit_in_steps


def lifted(limit: Any, task_id: str, config: Config, decision_interval: int) -> Any:
    """The registry's limit on decisions yields to a longer one from the config. A limit of the user's own stays."""
    if isinstance(limit, RegisteredLimit) and (steps := limit_in_steps(task_id, config)) is not None:
        return max(limit, -(-steps // decision_interval))
    return limit


def time_limits_around(env: Any) -> list[Any]:
    """The `TimeLimit` wrappers through which `env.reset` is now being called."""
    found, frame = [], inspect.currentframe()
    while frame is not None:
        if frame.f_code is TimeLimit.reset.__code__ and (wrapper := frame.f_locals["self"]).unwrapped is env:
            wrapper._max_episode_steps = lifted(wrapper._max_episode_steps, env.task, env.config, env.decision_interval)
            found.append(wrapper)
        frame = frame.f_back
    return found


def is_last_decision(wrappers: list[Any]) -> bool:
    for wrapper in wrappers:  # noqa: SIM110, since a generator would be a twentieth of a step
        if wrapper._elapsed_steps + 1 >= wrapper._max_episode_steps:
            return True
    return False
