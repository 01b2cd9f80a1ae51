"""Valves that close late, share a supply or leak, in logs of a lab that is integrated apart from our plant."""

import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bandit_gym import InputError, load_config
from bandit_gym.models import identify, validate
from bandit_gym.models._logs.motion_log import MotionLog
from bandit_gym.models._logs.valve_model import ValveModel

pytestmark = pytest.mark.usefixtures("unscored")

LAB = runpy.run_path(str(Path(__file__).parents[3] / "scripts/measure_lab_logs.py"))
COLUMNS = LAB["COLUMNS"]
COIL = 0.01  # s
HEALTHY = LAB["Lab"](np.full(8, 0.1), 0.02, 5e-5, 0.03 - 0.01j, coil_times=np.full(8, COIL), supply_kept=0.95)


def found_in(lab, pilot, seed=0, seconds=60):
    rng = np.random.default_rng(seed)
    pose, commands = lab.run(rng, seconds, LAB[pilot](rng))
    return identify(pose, commands=commands, mass=16, inertia=0.18, **COLUMNS)


def statuses(result):
    return [valve.status for valve in result.valves]


def test_the_two_delays_and_the_droop_are_those_of_the_solenoids():
    result = found_in(HEALTHY, "bursts")
    opening, closing = -COIL * np.log([1 - LAB["PULL_IN"], LAB["DROP_OUT"]])
    assert result.delay_s == pytest.approx(HEALTHY.delay + opening + LAB["FLOW_TIME"], abs=0.012)
    assert result.closing_delay_s - result.delay_s == pytest.approx(closing - opening, abs=0.008)
    assert result.droop == pytest.approx(1 / 0.95 - 1, abs=0.02)
    assert_allclose([valve.thrust_n for valve in result.valves], 0.1, rtol=0.06)
    assert result.calibration_flight() is None


@pytest.mark.parametrize("seed", range(3))
def test_short_pulses_of_healthy_valves_give_no_false_alarm(seed):
    found = statuses(found_in(HEALTHY, "pd_control", seed))
    assert set(found) <= {"ok", "unobserved"} and found.count("ok") >= 4


@pytest.mark.parametrize(("leak", "status"), [(0.3, "leaking"), (1.0, "stuck")])
def test_a_leak_is_named_and_flown_by_the_twin(leak, status):
    lab = HEALTHY._replace(leak=leak * (np.arange(8) == 5))
    result = found_in(lab, "bursts")
    assert statuses(result) == [*["ok"] * 5, status, "ok", "ok"]
    assert result.valves[5].leak == pytest.approx(leak, abs=0.05)
    assert result.valves[5].thrust_n == pytest.approx(0.1, rel=0.08)
    pose, commands = lab.run(np.random.default_rng(1), 30)
    twin = result.vehicle_config()
    with_leak, without = (
        validate(pose, each, commands=commands, **COLUMNS) for each in (twin, twin.model_copy(update={"faults": ()}))
    )
    assert with_leak.attitude_error_rad < 0.3 * without.attitude_error_rad


def test_the_proposed_flight_settles_a_valve_that_the_log_left_open():
    lab, rng = HEALTHY._replace(thrust=np.where(np.arange(8) == 2, 0.05, 0.1)), np.random.default_rng(0)
    bursts = LAB["bursts"](rng)
    pose, commands = lab.run(rng, 60, lambda period, state: bursts(period, state) * (np.arange(8) != 2))
    first = identify(pose, commands=commands, mass=16, **COLUMNS)
    assert statuses(first)[2] == "unobserved"
    flight = first.calibration_flight().to_numpy()[:, 1:]
    pose, commands = lab.run(rng, len(flight) / 10, lambda period, _: flight[period])
    assert np.ptp(pose[pose.x != 0][["x", "y"]], axis=0).max() < 1.5 and len(flight) < 1500
    second = identify(pose, commands=commands, mass=16, tracked_point=first.tracked_point_m, **COLUMNS)
    assert statuses(second) == ["ok", "ok", "weak", *["ok"] * 5]


@pytest.mark.parametrize(("opening", "closing"), [(0.02, 0.045), (0.05, 0.03), (0.0, 0.13)])
def test_the_fit_and_the_plant_fly_the_same_valve(opening, closing):
    timing = {"valve_delay": opening, "closing_delay": closing, "dead_time": 0.015, "minimum_on_time": 0.0}
    errors = {"calibration": 0, "jitter": 0, "misalignment": 0, "inertia": 0, "thrust_decay": 0, "droop": 0.2}
    far = {"range": 100, "start": {"distance": 20}}
    config = load_config(
        {"base": "free-flyer", "vehicle": timing, "errors": errors | {"mass_loss": False}, "task": far}
    )
    env, rng = gymnasium.make("Bandit/Dock-v0", config=config, action_type="box"), np.random.default_rng(0)
    duties = rng.choice([0, 0, 0, 0.125, 0.25, 0.5, 1], (40, 8))
    # The plant alone keeps a valve open for a pulse within its dead time, if it has not shut yet.
    for step in range(len(duties)):
        duties[step, (duties[step] == 0.125) & duties[max(step - 2, 0) : step].any(axis=0)] = 0
    env.reset(seed=0)
    rates = [env.unwrapped.state[12]]
    for each in duties:
        env.step((2 * each - 1).astype(np.float32))
        rates.append(env.unwrapped.state[12])
    commands = (np.arange(8)[:, None] < 8 * duties[:, None]).reshape(-1, 8)
    shares = ValveModel.of(config).shares(MotionLog(np.arange(320) / 80, commands), np.arange(41) / 10)
    assert_allclose(np.diff(rates)[2:], shares[2:] @ config.vehicle.impulses[:, 5], atol=1e-7)
    alone = ValveModel(opening, closing - opening).shares(
        MotionLog(np.array([0, 1, 1.3]), np.eye(3, 1, -1) > 0), np.array([0, 2.0])
    )
    assert 2 * alone.item() == pytest.approx(0.3 + closing - opening)


@pytest.mark.parametrize("vehicle", [{"dead_time": 0.1}, {"valve_delay": 0.2, "closing_delay": 0.05}])
def test_a_timing_that_the_plant_cannot_fly_is_refused(vehicle):
    with pytest.raises(InputError, match="step"):
        load_config({"vehicle": vehicle})
