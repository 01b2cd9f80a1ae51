"""The step is a list of stages, and what a new vehicle or option needs is data."""

import subprocess
import sys

import numpy as np
import pytest

from bandit_gym import BanditEnv, BanditVectorEnv
from bandit_gym._compute.blocks import gather
from bandit_gym._sim import simulator
from bandit_gym._stages.base import Stage
from bandit_gym._stages.valve_lag import ValveDelay, ValvePulses


class Wear(Stage):
    def __init__(self, batch):
        self.charge = np.ones(batch.size)

    def restart(self, batch, envs):
        self.charge[envs] = 1.0

    def step(self, batch):
        self.charge -= 1e-4 * gather(batch.drones, "step_firings", batch.size)

    def state_arrays(self):
        return {"charge": self.charge}

    def summary(self, batch, env):
        return {"charge": self.charge.item(env)}


def test_a_new_stage_steps_restarts_reports_and_restores_with_no_other_change(monkeypatch):
    monkeypatch.setattr(simulator, "STAGES", [*simulator.STAGES, Wear])
    env, three = BanditEnv(), [1, 1, 1, 0, 0, 0, 0, 0]
    env.reset(seed=0)
    assert env.step(three)[4]["charge"] == pytest.approx(0.9997)
    snapshot = env.snapshot()
    env.step(three)
    env.restore(snapshot)
    assert env.step(three)[4]["charge"] == pytest.approx(0.9994)
    env.reset()
    assert env.step(np.zeros(8))[4]["charge"] == 1.0


@pytest.mark.parametrize("delays", [(0.0, 0.35), (0.1, 0.1), (0.03, 0.03)])
def test_delaying_whole_commands_equals_timing_each_valve(monkeypatch, delays):
    def flight():
        faults = [{"valve": "random", "kind": "open", "time": 1, "chance": 0.5}]
        envs = BanditVectorEnv(
            40, config={"randomize": {"valve_delay": delays}, "faults": faults}, max_episode_steps=25
        )
        envs.reset(seed=0)
        rewards = [envs.step(valves)[1] for valves in np.random.default_rng(0).random((60, 40, 8)) < 0.2]
        return {type(stage) for stage in envs._simulator.stages} & {ValveDelay, ValvePulses}, envs.state, rewards

    whole = flight()
    monkeypatch.setattr(ValvePulses, "is_needed", staticmethod(lambda batch: True))
    each = flight()
    assert (whole[0], each[0]) == ({ValveDelay}, {ValvePulses})
    np.testing.assert_equal(whole[1:], each[1:])


def test_another_number_of_valves_compiles_no_plant_or_agent_anew():
    script = """
import gc, numba, bandit_gym
from bandit_gym.agents import make_agent
def compiled(thrusters):
    env = bandit_gym.BanditEnv(config={"vehicle": {"thrusters": thrusters}}, action_type="discrete")
    env.step(make_agent("potential", env).predict(env.reset(seed=0)[0])[0])
    return sum(len(each.signatures) for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher)
eight = bandit_gym.Config().vehicle.thrusters
print(compiled(eight), compiled(eight + eight[:3]))
"""
    first, second = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert first == second > 0
