"""The agents with late LEDs, a valve that is stuck open, and a host that turns."""

import numpy as np
import pytest

from bandit_gym import BanditVectorEnv, InputError, decode_observation, load_config
from bandit_gym.agents import Controller, SafetyFilter, make_agent
from bandit_gym.agents._policy.pretrained import pretrained_folder
from bandit_gym.training._evaluation.episodes import fly_episodes

DOCK = "Bandit/Dock-v0"
JOINT = {"navigation": "joint"}
STUCK = JOINT | {"faults": [{"valve": "random", "kind": "open"}]}
LEDS = JOINT | {"sensors": {"camera": {"preset": "leds", "delay": 3, "false_fixes": 0.05}}}
TURNING = {"host": {"random_spin": 0.0175}}
BOX = {"host": {"random_spin": 0.0175, "shape": "box", "panels": [0.4, 0.3]}}


def outcomes(factory, config, count=32, steps=None):
    return fly_episodes(DOCK, factory, load_config(config), 0, count, steps)["outcome"]


@pytest.mark.parametrize("agent", ["planner", "pretrained"])
@pytest.mark.parametrize(
    "config", [STUCK, LEDS, TURNING, BOX, BOX | JOINT], ids=["stuck", "leds", "turning", "box", "joint"]
)
def test_they_dock(agent, config):
    assert np.mean(outcomes(lambda env, _: make_agent(agent, env), config) == "docked") > 0.8


def test_the_baseline_flies_in_the_hosts_frame():
    assert np.mean(outcomes(lambda env, _: make_agent("potential", env), TURNING) == "docked") > 0.5


def test_pretrained_chooses_by_camera_and_host_and_never_by_fault():
    def chosen(config):
        return pretrained_folder(BanditVectorEnv(1, DOCK, config)).name

    assert len({chosen(config) for config in ({}, JOINT, LEDS, TURNING, BOX, BOX | JOINT)}) == 6
    assert all(chosen(config | STUCK) == chosen(config | JOINT) for config in (JOINT, LEDS, BOX))


class Rammer:
    def __init__(self, env):
        self.pushes, self.aims = env.config.vehicle.impulses[:, :3], np.linspace(-0.6, 0.6, env.num_envs)[:, None]

    def predict(self, observations, **_):
        seen = decode_observation(observations)
        return (self.aims * seen.host_x - seen.position - 15 * seen.velocity) @ self.pushes.T > 0, None


@pytest.mark.parametrize("config", [BOX, {"host": BOX["host"] | {"random_spin": 0.035, "inertia": [1, 2, 2.5]}}])
def test_the_safety_filter_keeps_a_rammer_off_the_turning_panels(config):
    assert np.mean(outcomes(lambda env, _: Rammer(env), config, steps=1200) == "collided") > 0.8
    assert set(outcomes(lambda env, _: SafetyFilter(Rammer(env), env), config, steps=1200)) <= {"timeout", "docked"}


def test_the_safety_filter_lets_the_planner_dock_with_a_stuck_valve():
    assert np.mean(outcomes(lambda env, _: SafetyFilter(make_agent("planner", env), env), STUCK) == "docked") > 0.75


def test_a_controller_cancels_a_leak_and_refuses_a_host_whose_attitude_it_is_not_told():
    controller, held = Controller("planner", JOINT), []
    for rate in ([0.0] * 3, [0.03, -0.015, -0.025]):  # as valve 0 turns the drone
        held.append(controller.step([0, 0, 1], [0, 0, -0.03], [0, 0, 0, 1], rate, leaks=np.eye(8)[0]))
    assert held[1][[3, 5, 6]].any()
    assert not held[1][0]
    with pytest.raises(InputError, match="host's attitude"):
        Controller("planner", TURNING)
