"""Model-predictive control by sampling: try many valve sequences from a snapshot, and fly the best.

A snapshot holds the true state and the noise to come, so this shows what perfect knowledge allows.
"""

import gymnasium
import numpy as np

import bandit_gym  # noqa: F401

CANDIDATES, HORIZON = 1024, 5
env = gymnasium.make("Bandit/Approach-v0")
model = gymnasium.make_vec("Bandit/Approach-v0", CANDIDATES)
rng = np.random.default_rng(0)


def best_plan():
    model.unwrapped.restore(env.unwrapped.snapshot())  # one state, into every sub-environment
    plans = rng.random((HORIZON, CANDIDATES, 8)) < np.linspace(0, 0.4, CANDIDATES)[:, None]
    returns, flying = np.zeros(CANDIDATES), np.ones(CANDIDATES, bool)
    for valves in plans:
        _, rewards, terminated, truncated, _ = model.step(valves)
        returns += flying * rewards
        flying &= ~(terminated | truncated)
    return list(plans[:, returns.argmax()])


env.reset(seed=0)
plan, done = [], False
while not done:
    plan = plan or best_plan()
    _, _, terminated, truncated, info = env.step(plan.pop(0))
    done = terminated or truncated
print(f"{info['outcome']} after {info['time_s']} s and {info['firings']} firings")
