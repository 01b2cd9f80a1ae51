import gymnasium
import numpy as np
import pytest

import bandit_gym
from bandit_gym.agents import Agent, PlannerAgent, make_agent

DOCK = "Bandit/Dock-v0"


class Brake(Agent):
    def choose_valves(self, seen):
        return seen.velocity @ self.config.vehicle.impulses[:, :3].T < -1e-7


@pytest.mark.parametrize("action_type", ["binary", "discrete", "box"])
def test_a_subclass_sees_si_units_and_flies_any_kind_of_action(action_type):
    env = gymnasium.make(DOCK, action_type=action_type)
    observation, _ = env.reset(seed=0, options={"state": [0, 2, 0, 0.02, 0, 0, 0, 0, 0, 1, 0, 0, 0]})
    agent = Brake(env)
    for _ in range(100):
        observation, *_ = env.step(agent.predict(observation)[0])
    assert np.linalg.norm(env.unwrapped.state[3:6]) < 0.003


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.zeros(8), r"shape \(2, 8\).*not \(8,\)"),
        (None, "not None"),
        ([[0] * 8, [0]], "differ in length"),
        (np.full((2, 8), np.nan), "valve 0 of row 0 is NaN"),
        (np.full((2, 8), 0.5), "zeros and ones"),
        (np.full((2, 8), "open"), "zeros and ones"),
    ],
)
def test_a_wrong_answer_is_refused_in_the_name_of_the_class(answer, message):
    class Wrong(Agent):
        def choose_valves(self, seen):
            return answer

    env = gymnasium.make_vec(DOCK, 2)
    with pytest.raises(bandit_gym.InputError, match=f"Wrong.choose_valves.*{message}"):
        Wrong(env).predict(env.reset(seed=0)[0])


def test_a_need_that_the_environment_does_not_meet_is_refused():
    class Slow(Brake):
        decision_interval = 5

    assert (Agent.action_type, Agent.observation_type, Agent.decision_interval, Agent.wrappers) == (None,) * 4
    assert Slow(gymnasium.make(DOCK, decision_interval=5, action_type="box")).action_type == "box"
    with pytest.raises(bandit_gym.InputError, match=r"Slow needs .* decision_interval=5, and this one has 1"):
        Slow(gymnasium.make(DOCK))


def test_an_agent_on_raw_sensors_gets_them_in_si_units():
    class Raw(Agent):
        observation_type = "readings"

        def choose_valves(self, seen):
            self.gyro = seen.gyro
            return seen.valves

    env = gymnasium.make_vec(DOCK, 2, observation_type="readings")
    env.reset(seed=0)
    agent = Raw(env)
    agent.predict(env.step(np.eye(2, 8))[0])
    np.testing.assert_allclose(agent.gyro, env.unwrapped.readings.gyro, rtol=1e-4, atol=1e-7)


def test_the_planner_is_public():
    assert isinstance(make_agent("planner", gymnasium.make(DOCK)), PlannerAgent)
