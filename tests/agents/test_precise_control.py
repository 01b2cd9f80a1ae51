"""PD, MPC, pulse-width modulation, and the agents at a narrow dock."""

import math

import gymnasium
import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize
from scipy.signal import lsim
from scipy.spatial.transform import Rotation

from bandit_gym import BanditVectorEnv, InputError, load_config
from bandit_gym._flight.body_beliefs import effects_of
from bandit_gym._flight.commands import commands_for
from bandit_gym._flight.precision import PulseWidths
from bandit_gym._io.errors import Note
from bandit_gym.agents import make_agent
from bandit_gym.agents._labs import mpc
from bandit_gym.training import benchmark
from bandit_gym.training._evaluation.agent_specs import agent_factory
from bandit_gym.training._evaluation.episodes import fly_episodes

DOCK, PRECISE, POSE, TRACK = (f"Bandit/{name}-v0" for name in ("Dock", "PreciseDock", "Pose", "Track"))


def fly(task, agent, config, episodes=16):
    return fly_episodes(task, agent_factory(agent), load_config(config), 0, episodes)


def test_the_first_input_of_mpc_is_that_of_scipys_bounded_least_squares():
    cost, rng = mpc.condensed_cost(mpc.growing_intervals(0.1, 12.0), 0.5, 0.8), np.random.default_rng(0)
    problems = rng.normal(size=(40, 6, 4)) * [1, 0.1, 0.01, 0] * rng.lognormal(-2, 2, (40, 6, 1)).clip(max=1)
    problems[..., 2:] = problems[..., 2:3] + [-0.03, 0.03]
    root = np.linalg.cholesky(cost[:, :-2])
    expected = [
        lsq_linear(root.T, -np.linalg.solve(root, cost[:, -2:] @ each[:2]), tuple(each[2:]), "bvls", 1e-14).x[0]
        for each in problems.reshape(-1, 4)
    ]
    firsts = mpc.first_inputs(np.array([cost, cost]), problems)
    np.testing.assert_allclose(firsts.ravel(), expected, atol=1e-7)
    assert 0.2 < np.isclose(firsts[..., None], problems[..., 2:]).any(axis=2).mean() < 0.9  # some saturate


def test_the_cost_of_mpc_is_the_stated_integral():
    dt, inputs = 0.1, np.array([1.0, 0.5, -2.0, -1.0, 1.5, 0, 0, 0, 0, 0])  # it ends at rest
    times = dt * np.arange(11)
    states = lsim(([[0.0, 1], [0, 0]], [[0], [1]], np.eye(2), [[0], [0]]), [*inputs, 0], times, interp=False)[2]
    states[:, 0] -= (end := states[-1, 0])  # and, from this start, on the goal

    def stated(states, inputs):
        return dt * (states[1:, 0] ** 2 + (0.8 * states[1:, 1]) ** 2 + (0.5**2 * inputs) ** 2).sum()

    cost = mpc.condensed_cost(np.full(10, dt), 0.5, 0.8)
    whole = inputs @ cost[:, :-2] @ inputs + 2 * inputs @ cost[:, -2:] @ [-end, 0]
    idle = mpc.solve_discrete_are([[1, dt], [0, 1]], [[dt**2 / 2], [dt]], dt * np.diag([1, 0.64]), dt * 0.5**4)
    assert whole + end**2 * (9 * dt + idle[0, 0]) == pytest.approx(stated(states, inputs))


def test_pulse_widths_lower_the_potential_as_far_as_scipy_does():
    env, rng = BanditVectorEnv(20, config="free-flyer"), np.random.default_rng(0)
    impulses = env.config.vehicle.impulses
    belief = env._layout.believe(env.reset(seed=0)[0], effects_of(impulses))
    wanted, weights = rng.uniform(-0.5, 1.5, (20, 8)) @ impulses, np.repeat([0.00125**-2, 0.0127**-2], 3)
    duties = PulseWidths(0.0, 0.0)(commands_for(wanted[:, :3], wanted[:, 3:], *weights[::3], 0.1), belief)
    for own, change in zip(duties, wanted, strict=True):

        def potential(x, change=change):
            return weights @ (change - x @ impulses) ** 2 + 0.1 * x.sum()

        assert potential(own) < minimize(potential, np.zeros(8), bounds=[(0, 1)] * 8).fun + 0.03
    short = PulseWidths(0.3, 0.0)(commands_for(wanted[:, :3], wanted[:, 3:], *weights[::3], 0.1), belief)
    assert duties.min() >= 0 and duties.max() <= 1 and short[short > 0].min() >= 0.3


def test_pd_asks_for_the_force_and_the_torque_of_stanfords_gains(tmp_path):
    gains = {"position_gain": 2 / 16, "velocity_gain": 10 / 16, "attitude_gain": 0.2 / 0.18, "rate_gain": 0.4 / 0.18}
    gains |= {"force_share": 1, "torque_share": 0.545, "rate_weight": 1, "valve_cost": 1e-6}
    lines = ['format = "bandit-gym-gains"', "version = 1", 'agent = "pd"', *(f"{k} = {v}" for k, v in gains.items())]
    (tmp_path / "gains.toml").write_text("\n".join(lines))
    config = {"base": "free-flyer", "vehicle": {"minimum_on_time": 0.001}, "task": {"travel": [0.05, 0.05]}}
    env = BanditVectorEnv(64, POSE, config, "box")
    duties = (make_agent(tmp_path, env).predict(env.reset(seed=0)[0])[0] + 1) / 2
    state, goal, attitudes = env.state, env.goal_state, Rotation.from_quat(env.state[:, 6:10])
    force = attitudes.apply(2 * (goal - state)[:, :3] - 10 * state[:, 3:6], inverse=True)
    torque = 0.2 * (Rotation.from_quat(goal[:, 6:10]) * attitudes.inv()).as_rotvec()[:, 2] - 0.4 * state[:, 12]
    given = duties @ env.config.vehicle.impulses / 0.1
    np.testing.assert_allclose(16 * given[:, :3], force, atol=0.02)
    np.testing.assert_allclose(0.18 * given[:, 5], torque.clip(-0.05, 0.05), atol=0.002)


@pytest.mark.parametrize("agent", ["potential", "pd", "mpc", "pretrained"])
@pytest.mark.parametrize(("task", "config"), [(POSE, None), (TRACK, {"base": "free-flyer", "navigation": "joint"})])
def test_each_agent_holds_a_pose(agent, task, config):
    assert fly(task, agent, config)["is_success"].sum() >= 15


def test_on_a_shared_supply_mpc_is_precise_only_with_the_gp():
    learned, design = (fly(POSE, "mpc", {"base": "zerog", "thruster_model": kind}) for kind in ("gp", "design"))
    assert learned["within_1cm"].mean() > 0.8 and learned["within_1deg"].mean() > 0.88 > design["within_1deg"].mean()


@pytest.mark.parametrize("agent", ["potential", "planner", "pretrained"])
@pytest.mark.parametrize("config", [None, {"navigation": "joint"}, "atmos"], ids=str)
def test_each_agent_docks_precisely(agent, config):
    assert fly(PRECISE, agent, config, 32)["is_success"].sum() >= 30


@pytest.mark.parametrize("agent", ["potential", "planner"])
@pytest.mark.parametrize(
    "host",
    [
        {"capture_angle": math.radians(30), "capture_max_speed": 0.02},
        {"capture_angle": math.radians(65)},
        {"capture_attitude": 0.2, "capture_roll": 0.2},
    ],
    ids=["narrow and slow", "65°", "a port with a roll limit"],
)
def test_the_model_based_agents_read_the_envelope(agent, host):
    task = PRECISE if "capture_roll" in host else DOCK
    assert fly(task, agent, {"host": host}, 64)["is_success"].sum() >= 62


def test_a_benchmark_reports_the_contact_and_the_measures_of_a_pose():
    docked = benchmark(PRECISE, "potential", 8)
    row = docked.summary.iloc[0]
    assert row.contact_speed == pytest.approx(row.closing_speed) and 0 < row.contact_spin < math.radians(2)
    assert "spin, °/s" in str(docked) and docked.episodes["contact_attitude"].max() < math.radians(10)
    posed = benchmark(POSE, "mpc", 4, config="free-flyer")
    assert posed.summary.iloc[0].within_1cm == pytest.approx(posed.episodes["within_1cm"].mean())
    assert "valves open" in str(posed)


@pytest.mark.parametrize(
    ("agent", "task", "config", "note"),
    [
        ("planner", PRECISE, "atmos", 'action_type="box"'),
        ("potential", PRECISE, "zerog", "will often miss"),
        ("pretrained", DOCK, {"host": {"capture_max_speed": 0.03}}, "capture_max_speed"),
    ],
)
def test_an_agent_that_cannot_be_precise_says_so(agent, task, config, note):
    with pytest.warns(Note, match=note):
        make_agent(agent, gymnasium.make(task, config=config))


def test_what_cannot_fly_a_task_is_refused():
    with pytest.raises(InputError, match="flies straight to a pose"):
        make_agent("pd", gymnasium.make(DOCK))
