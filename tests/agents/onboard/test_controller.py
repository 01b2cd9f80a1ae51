import gymnasium
import numpy as np
import pytest

from bandit_gym import InputError
from bandit_gym.agents import Controller, make_agent

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("config", [None, "reacsa"])
@pytest.mark.parametrize("name", ["potential", "planner", "pretrained"])
def test_it_decides_from_a_state_as_the_agent_does_from_an_observation(name, config):
    env = gymnasium.make("Bandit/Dock-v0", config=config).unwrapped
    agent, controller, observation, fired = make_agent(name, env), Controller(name, config), env.reset(seed=0)[0], 0
    for _ in range(100):
        state, action = env.state, agent.predict(observation)[0]
        planar = state[:2], state[3:5], 2 * np.arctan2(state[8], state[9]), state[12]
        assert np.array_equal(controller.step(*(planar if config else np.split(state, [3, 6, 10]))), action)
        observation, fired = env.step(action)[0], fired + action.sum()
    assert fired > 5


def test_it_heads_for_the_goal_that_it_is_given():
    controller = Controller("potential", "atmos", task="hold")
    pushes = controller.config.vehicle.impulses[:, :2]
    for way in (-1, 1):
        assert way * (controller.step([-3, 0], [0, 0], 0, 0, goal=[-3, way]) @ pushes)[1] > 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"position": [1, np.nan, 0]}, "position must be 3 finite"),
        ({"velocity": [0, 0]}, "velocity must be 3"),
        ({"attitude": [0, 0, 0, 2]}, "length 1"),
        ({"gains": [1, 1]}, "gains must be 8"),
        ({"goal_kind": "doc"}, "did you mean 'dock'"),
    ],
)
def test_a_bad_state_is_named(changes, cause):
    state = {"position": [1, 0, 0], "velocity": [0, 0, 0], "attitude": [0, 0, 0, 1], "rate": [0, 0, 0]}
    with pytest.raises(InputError, match=cause):
        Controller("potential").step(**state | changes)


def test_step_takes_the_yaw_of_a_tilted_vehicle_on_a_table():
    level = Controller("potential", "free-flyer").step([1, 0.2], [0, 0], 0.0, 0)
    with pytest.warns(UserWarning, match="tilted"):
        tilted = Controller("potential", "free-flyer").step([1, 0.2], [0, 0], [0.15, 0, 0, 0.989], 0)
    assert level.any() and np.array_equal(tilted, level)
