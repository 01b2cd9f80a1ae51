import numpy as np
import pytest

from bandit_gym import BanditVectorEnv, decode_observation
from bandit_gym.agents import make_agent


def flown(faults, steps, size=64):
    env = BanditVectorEnv(size, "Bandit/Dock-v0", {"faults": faults}, navigation="joint", info_type="privileged")
    agent, observations = make_agent("planner", env), env.reset(seed=0)[0]
    for _ in range(steps):
        observations, *_, info = env.step(agent.predict(observations)[0])
    return env, observations, info


@pytest.mark.parametrize(
    ("fault", "share", "steps"), [({"kind": "open"}, 1, 120), ({"kind": "leak", "factor": 0.4, "time": 10}, 0.4, 450)]
)
def test_the_valve_is_named_and_its_leak_is_measured_and_observed(fault, share, steps):
    env, observations, info = flown([{"valve": 5, **fault}], steps)
    assert np.mean((env.failed_valves == (np.arange(8) == 5)).all(axis=1)) > 0.93
    assert np.median(np.abs(env.leaks[:, 5] / (share * info["true_gains"][:, 5]) - 1)) < 0.1
    seen = decode_observation(observations)
    assert observations in env.observation_space
    assert seen.leaks == pytest.approx(env.leaks, abs=1e-4)
    assert np.median(seen.gains[:, 5]) == pytest.approx(1 - share, abs=0.1)


@pytest.mark.parametrize("faults", [[], [{"valve": "random", "kind": "closed", "time": 5}]])
def test_neither_a_healthy_valve_nor_a_dead_one_is_taken_for_a_leak(faults):
    assert not flown(faults, 400)[0].leaks.any()
