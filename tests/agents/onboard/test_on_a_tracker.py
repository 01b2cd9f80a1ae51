"""The controller flies a vehicle that is integrated apart from our plant, from late and noisy poses of a marker."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from bandit_gym import InputError
from bandit_gym.agents import Controller, make_agent
from bandit_gym.models import identify

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LAB = {"base": "atmos-z-up", "vehicle": {"tracked_point": [0.03, 0, 0]}}
GOAL = {"goal": [1.2, 1.0], "goal_attitude": 0.7}


def is_at_the_goal(vehicle):
    return abs(vehicle.position - (1.2 + 1j)) < 0.01 and abs(np.angle(np.exp(1j * (vehicle.yaw - 0.7)))) < 0.02


@pytest.mark.parametrize(
    ("agent", "model", "wiring"),
    [
        ("pd", None, None),
        ("mpc", "blr", [0, 5, 2, 3, 4, 1, 6, 7]),
        ("pretrained", "gp", None),
        ("pd", Ridge(alpha=0.1, fit_intercept=False), None),
    ],
)
def test_it_reaches_a_pose_with_its_centre_of_mass(table, agent, model, wiring):
    vehicle = table(Controller(agent, LAB, "pose", thruster_model=model), wiring=wiring, frame=2)
    vehicle.fly(20, **GOAL)
    assert vehicle.controller.status == "flying" and is_at_the_goal(vehicle)


def test_it_decides_as_the_same_agent_does_in_a_simulation_on_the_tracker():
    env = gymnasium.make("Bandit/Pose-v0", config="free-flyer", navigation="tracker", action_type="box").unwrapped
    controller, agent, observation = Controller("pd", "free-flyer", "pose"), make_agent("pd", env), env.reset(seed=0)[0]
    goal, differences = env.goal_state, []
    for step in range(100):
        if env.readings.camera_fix:
            controller.measure(step / 10, env.readings.camera_position, env.readings.camera_attitude)
        duties = controller.command(step / 10, goal[:3], goal[6:10])
        differences.append(np.abs(0.5 + 0.5 * agent.predict(observation)[0] - duties).max())
        observation = env.step(2 * duties - 1)[0]
    assert np.median(differences[70:]) < 0.01  # the two filters start apart


def frozen():
    first = []
    return lambda frame: (first.append(frame), (frame[0], *first[0][1:]))[1]


@pytest.mark.parametrize(
    ("spoil", "limits", "cause"),
    [
        (frozen(), {}, "frozen"),
        (lambda frame: None, {}, "silent"),
        (lambda frame: (frame[0], frame[1] + 0.3, frame[2]), {}, "jumped"),
        (lambda frame: (frame[0], [np.nan, 0], frame[2]), {}, "not finite"),
        (lambda frame: (frame[0] + 60, *frame[1:]), {}, "clocks differ"),
        (lambda frame: frame, {"fence": [[0, 3], [0, 0.7]]}, "fence"),
        (lambda frame: frame, {"speed": 0.3}, "speed"),
    ],
)
def test_past_a_limit_it_brakes_shuts_the_valves_and_says_why(table, spoil, limits, cause):
    controller = Controller("pd", LAB | {"limits": limits}, "pose")
    vehicle, far = table(controller), {"goal": [1.5, 3], "goal_attitude": 2}
    vehicle.fly(1.2, **far)
    assert controller.status == "flying" and abs(vehicle.velocity) > 0.12
    vehicle.fly(8, spoil, **far)
    assert controller.status.startswith("stopped") and cause in controller.status and abs(vehicle.velocity) < 0.06
    vehicle.fly(1, **far)
    assert not vehicle.duties.any()
    controller.reset()
    assert controller.status.startswith("waiting")


@pytest.mark.parametrize(("pause", "status"), [(0.3, "flying"), (3, "stopped: the commands have paused")])
def test_it_knows_that_the_valves_shut_while_the_loop_stalls(table, pause, status):
    vehicle = table(Controller("pd", LAB, "pose"))
    vehicle.fly(0.5, **GOAL)
    vehicle.fly(pause, stalled=True)
    vehicle.fly(0.01, **GOAL)
    assert abs(complex(*vehicle.controller.estimate[3:5]) - vehicle.velocity) < 0.3 * abs(vehicle.velocity)
    vehicle.fly(15, **GOAL)
    assert vehicle.controller.status.startswith(status) and abs(vehicle.velocity) < 0.01
    assert "may still move" not in vehicle.controller.status


def test_it_does_not_take_off_on_poses_that_are_too_late_for_its_filter(table):
    vehicle = table(Controller("pd", LAB | {"limits": {"silence": 2}}, "pose"), latency=0.8)
    vehicle.fly(3, **GOAL)
    assert vehicle.velocity == 0 and "s old" in vehicle.controller.status


def test_single_outliers_and_frames_out_of_order_do_not_end_a_flight(table):
    vehicle, rng = table(Controller("pd", LAB, "pose")), np.random.default_rng(0)

    def spoil(frame):
        spoiled = [(frame[0], frame[1] + 0.5, frame[2]), (frame[0] - 0.2, *frame[1:]), (*frame[:2], [0, 0, 0, 0])]
        return spoiled[rng.integers(3)] if rng.random() < 0.1 and vehicle.ticks > 20 else frame

    vehicle.fly(15, spoil, **GOAL)
    assert vehicle.controller.status == "flying" and is_at_the_goal(vehicle)


def test_a_leap_of_the_clock_shuts_the_valves_at_once(table):
    vehicle = table(Controller("pd", LAB, "pose"))
    vehicle.fly(1, **GOAL)
    assert not vehicle.controller.command(2e9, **GOAL).any()
    assert vehicle.controller.status.startswith("stopped") and "leapt" in vehicle.controller.status
    assert "may still move" in vehicle.controller.status


def test_a_policy_for_a_port_warns_of_a_start_that_faces_away(table):
    vehicle = table(Controller("pretrained", LAB, "precisedock"), position=1.5 + 0j, yaw=0.5)
    with pytest.warns(UserWarning, match="does not face the host"):
        vehicle.fly(1)


def test_it_waits_for_a_fresh_pose_and_refuses_a_quaternion_in_another_order():
    controller = Controller("pd", LAB, "pose")
    assert not controller.command(0.0, **GOAL).any() and controller.status == "waiting for a pose"
    with pytest.raises(InputError, match="turn about z"):
        controller.measure(0.0, [1.5, 0], [np.cos(1), 0, 0, np.sin(1)])
    controller.measure(0.0, [1.5, 0], 2.0)
    assert not controller.command(30.0, **GOAL).any() and "30 s old" in controller.status


@pytest.mark.parametrize(
    ("changes", "cause"), [({}, "frozen"), ({"fix_age": 60}, "fix"), ({"position": [50, 0]}, "fence")]
)
def test_the_limits_hold_for_a_filter_of_ones_own_once_any_is_set(changes, cause):
    controller = Controller("potential", {"base": "free-flyer", "limits": {"spin": 1}})
    state = {"position": [1.5, 0.4], "velocity": [0, 0], "attitude": 2.0, "rate": 0} | changes
    fired = [controller.step(**state).any() for _ in range(20)]
    assert cause in controller.status and not any(fired[10:])
    unlimited = Controller("potential", "free-flyer")
    with pytest.warns(UserWarning, match=f"flies on although.*{cause}"):
        assert all(unlimited.step(**state).any() for _ in range(20))


@pytest.mark.long
def test_its_log_is_identified_with_no_flags(table, tmp_path, monkeypatch):
    monkeypatch.setattr("bandit_gym.models._logs.estimation.fitting.score_models", lambda *_: None)
    vehicle = table(Controller("pd", LAB, "pose", log=tmp_path), frame=2)
    for x, y, yaw in np.random.default_rng(0).uniform([1, -0.5, -3], [2, 0.5, 3], (8, 3)):
        for seconds, stalled in ((0.3, False), (0.3, True), (4.4, False)):
            vehicle.fly(seconds, stalled=stalled, goal=[x, y], goal_attitude=yaw)
    result = identify(tmp_path / "flight-1")
    thrusts = 17.8 * np.linalg.norm(vehicle.effects[:, :3], axis=1)
    assert_allclose([valve.thrust_n for valve in result.valves], thrusts, rtol=0.06)
    assert abs(result.delay_s) < 0.015
