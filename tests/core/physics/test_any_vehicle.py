import itertools

import gymnasium
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from bandit_gym import InputError, decode_observation, load_config
from bandit_gym._config.files import PRESETS, config_to_dict, merged

DOCK = "Bandit/Dock-v0"
PLATFORMS = ["atmos", "spot", "free-flyer", "reacsa", "spheres"]
EXACT = {"errors": PRESETS["ideal"]["errors"], "task": {"range": 1000, "time_limit": 100}}
ODD = {"thrusters": [each.model_dump() for each in load_config(None).vehicle.thrusters[:5]]}


def thrust_intervals(duties, config):
    """For one valve, from a clock that ticks each millisecond: the rule as the manual words it."""
    vehicle, ticks = config.vehicle, round(1000 * config.step)
    least_on = round(1000 * (config.step if vehicle.minimum_on_time is None else vehicle.minimum_on_time))
    is_open, since, edges = False, -(10**6), []
    for now in range(len(duties) * ticks):
        wanted = now % ticks < round(duties[now // ticks] * ticks)
        if wanted != is_open and now - since >= (least_on if is_open else round(1000 * vehicle.minimum_off_time)):
            is_open, since = wanted, now
            edges.append(now / 1000 + vehicle.valve_delay)
    return np.reshape(edges + [np.inf] * is_open, (-1, 2))


def integrated(config, start, duties):
    vehicle, n, end = config.vehicle, config.orbit.rate, len(duties) * config.step
    forces = np.array([each.force for each in vehicle.thrusters])
    torques, inertia = np.cross([each.position for each in vehicle.thrusters], forces), np.array(vehicle.inertia)
    pulses = [thrust_intervals(own, config) for own in duties.T]
    times = np.unique(np.concatenate([[0, end], *(own.ravel() for own in pulses)]).clip(max=end).round(9))

    def in_plane(_, y, force, torque):
        cosine, sine, table = np.cos(y[4]), np.sin(y[4]), config.table
        push = np.array([[cosine, -sine], [sine, cosine]]) @ force[:2] / vehicle.mass
        push += 9.80665 * np.sin(table.tilt) - table.drag * y[2:4]
        return [*y[2:4], *push, y[5], torque[2] / inertia[2, 2] - table.spin_drag * y[5]]

    def in_orbit(_, y, force, torque):
        turn, rate = y[6:15].reshape(3, 3), y[15:]
        push = turn @ force / vehicle.mass + [3 * n * n * y[0] + 2 * n * y[4], -2 * n * y[3], -n * n * y[2]]
        turning = turn @ np.cross(np.eye(3), rate) - np.cross(np.eye(3), [0, 0, n]) @ turn
        return [*y[3:6], *push, *turning.ravel(), *np.linalg.solve(inertia, torque - np.cross(rate, inertia @ rate))]

    attitude = Rotation.from_quat(start[6:10])
    y = np.concatenate([start[:6], attitude.as_matrix().ravel(), start[10:]])
    y = np.array([*start[:2], *start[3:5], attitude.as_rotvec()[2], start[12]]) if vehicle.planar else y
    for first, last in itertools.pairwise(times):
        opened = np.array(
            [((own[:, 0] < (first + last) / 2) & ((first + last) / 2 < own[:, 1])).any() for own in pulses]
        )
        shares = opened / (1 + config.errors.droop * max(opened.sum() - 1, 0))
        slope, loads = in_plane if vehicle.planar else in_orbit, (shares @ forces, shares @ torques)
        y = solve_ivp(slope, (first, last), y, args=loads, rtol=1e-10, atol=1e-12, first_step=last - first).y[:, -1]
    return np.append(y[:2], 0.0) if vehicle.planar else y[:3]


@pytest.mark.parametrize(
    ("keys", "pulses"),
    [
        ({"base": "free-flyer", "table": {"tilt": [2e-4, -1e-4], "drag": 0.01, "spin_drag": 0.02}}, False),
        ({"base": "reacsa"}, False),
        ({"base": "spot"}, True),
        ({"base": "spheres"}, True),
        ({"step": 0.05, "vehicle": {"valve_delay": 0.137, "minimum_on_time": 0.12, "minimum_off_time": 0.07}}, False),
    ],
    ids=["table", "rest between pulses", "short pulses", "twelve valves", "delay"],
)
def test_a_minute_of_flight_agrees_with_scipy(keys, pulses):
    config, rng = load_config(merged(keys, EXACT)), np.random.default_rng(0)
    shape = (round(60 / config.step), config.vehicle.valve_count)
    duties = (rng.random(shape) < 0.06) * (rng.integers(2, 11, shape) / 10 if pulses else 1.0)
    env = gymnasium.make(DOCK, config=config, action_type="box" if pulses else "binary")
    env.reset(seed=0, options={"state": [30, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0.02]})
    start = env.unwrapped.state
    for duty in duties:
        assert not env.step(2 * duty - 1 if pulses else duty)[2]
    assert np.linalg.norm(env.unwrapped.state[:3] - start[:3]) > 0.02
    assert np.linalg.norm(env.unwrapped.state[:3] - integrated(config, start, duties)) < 1e-5


def test_a_duty_under_the_shortest_pulse_is_saved_up():
    env = gymnasium.make(DOCK, config=merged({"base": "atmos"}, EXACT), action_type="box")
    env.reset(seed=0)
    duties = []
    for _ in range(6):
        info = env.step(np.array([-0.92] + [-1] * 7))[4]
        duties.append(env.unwrapped.readings.valves[0])
    assert duties == pytest.approx([0, 0, 0.12, 0, 0, 0.12])
    assert info["delta_v"] == pytest.approx(0.024 * 1.5 / 17.8)


def test_each_of_an_odd_number_of_valves_gives_its_own_impulse():
    envs = gymnasium.make_vec(DOCK, 5, config={"base": "ideal", "orbit": {"radius": "inf"}, "vehicle": ODD})
    observations, _ = envs.reset(seed=0, options={"state": [2, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]})
    assert observations.shape == (5, 30) and decode_observation(observations, envs).gains.shape == (5, 5)
    envs.step(np.eye(5))
    changes = envs.unwrapped.state[:, [3, 4, 5, 10, 11, 12]]
    assert changes == pytest.approx(envs.unwrapped.config.vehicle.impulses, abs=2e-6)


@pytest.mark.parametrize("navigation", ["truth", "kalman", "ukf", "ukf-blr", "joint"])
def test_a_planar_vehicle_and_its_estimate_stay_in_the_plane(navigation):
    envs = gymnasium.make_vec(DOCK, 8, config={"base": "spot", "table": {"tilt": [1e-4, 0]}}, navigation=navigation)
    envs.reset(seed=0)
    for valves in np.random.default_rng(0).random((40, 8, 8)) < 0.1:
        envs.step(valves)
    state, estimate, out = envs.unwrapped.state, envs.unwrapped.estimate, [2, 5, 6, 7, 10, 11]
    assert not state[:, out].any() and np.abs(estimate[:, out]).max() < 1e-9
    assert np.abs(estimate - state)[:, :2].max() < 0.02


def test_a_start_faces_the_host_whatever_the_cameras_axis():
    for keys in ({"camera_axis": [1, 2, 2]}, {"planar": True, "camera_axis": [0, 1, 0]}, {"planar": True}):
        envs = gymnasium.make_vec(DOCK, 64, config={"vehicle": keys})
        seen = decode_observation(envs.reset(seed=0)[0])
        cosines = -seen.position @ envs.unwrapped.config.vehicle.camera_axis / np.linalg.norm(seen.position, axis=1)
        assert cosines.min() > np.cos(0.1001)


@pytest.mark.parametrize("name", PLATFORMS)
def test_a_preset_reads_back_and_sizes_its_task(name):
    config = load_config(name)
    assert load_config(config_to_dict(config)) == config
    envs = gymnasium.make_vec(DOCK, 256, config=name)
    envs.reset(seed=0)
    distances = np.linalg.norm(envs.unwrapped.state[:, :3], axis=1) / (0.25 + config.vehicle.radius)
    assert 1 / 0.35 <= distances.min() < distances.max() <= 2 / 0.35


def test_the_presets_have_their_sources_arms():
    def arms(name):
        return [np.cross(each.position, each.force)[2] / each.thrust for each in load_config(name).vehicle.thrusters]

    assert arms("spot") == pytest.approx(np.array([86.63, -39.37, 66.66, -64.84, 43.87, -85.63, 62.34, -68.66]) / 1000)
    assert arms("free-flyer") == pytest.approx([-0.11461, 0.11461] * 4)


@pytest.mark.parametrize("step", [0.02, 0.5])
def test_the_time_limit_is_in_seconds_whatever_the_step(step):
    env = gymnasium.make("Bandit/Approach-v0", config={"step": step, "task": {"start": {"speed": 0}}})
    env.reset(seed=0)
    while not (last := env.step([0] * 8))[3]:
        pass
    assert (last[4]["outcome"], last[4]["time_s"]) == ("timeout", 60)


def test_randomize_draws_for_each_episode_and_the_plant_obeys():
    ranges = {
        "mass": [0.5, 2],
        "inertia": [0.5, 2],
        "thrust": [0.5, 2],
        "valve_delay": [0, 0.1],
        "valve_position": 0.01,
    }
    config = {"base": "ideal", "orbit": {"radius": "inf"}, "randomize": ranges | {"valve_direction": 0.1}}
    envs = gymnasium.make_vec(DOCK, 500, config=config, info_type="privileged")
    info = envs.reset(seed=0, options={"state": [2, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]})[1]
    drawn = envs.unwrapped.drawn
    assert np.array_equal(info["true_mass"], drawn["mass"]) and np.log(drawn["mass"]).std() == pytest.approx(
        0.4, abs=0.03
    )
    envs.step(np.tile(np.eye(8)[2], (500, 1)))
    impulse = (0.0075 * drawn["thrust"] * (0.1 - drawn["valve_delay"]))[:, None] * drawn["valve_direction"][:, 2]
    turn = np.cross(drawn["valve_position"][:, 2], impulse) / [0.0117, 0.0117, 0.0072] / drawn["inertia"][:, None]
    assert envs.unwrapped.state[:, 3:6] == pytest.approx(impulse / (3 * drawn["mass"][:, None]), abs=1e-6)
    assert envs.unwrapped.state[:, 10:] == pytest.approx(turn, abs=2e-5)
    envs.reset()
    assert not np.isin(envs.unwrapped.drawn["mass"], drawn["mass"]).any()


def test_randomized_sensor_noise_is_what_was_drawn():
    envs = gymnasium.make_vec(DOCK, 3, config={"randomize": {"sensor_noise": [0.2, 5]}})
    envs.reset(seed=0)
    readings = []
    for _ in range(200):
        envs.step(np.zeros((3, 8)))
        readings.append(envs.unwrapped.readings.accelerometer)
    assert np.std(readings, axis=(0, 2)) == pytest.approx(0.005 * envs.unwrapped.drawn["sensor_noise"], rel=0.1)


def test_a_batch_a_single_environment_and_a_snapshot_fly_alike():
    keys = {
        "config": {"base": "reacsa", "randomize": {"valve_delay": [0, 0.2], "mass": [0.8, 1.2]}},
        "navigation": "joint",
    }
    batch, single = gymnasium.make_vec(DOCK, 40, **keys), gymnasium.make(DOCK, **keys)
    batch.reset(seed=0), single.reset(seed=37)
    actions = np.random.default_rng(0).random((30, 40, 8)) < 0.2
    for step, valves in enumerate(actions):
        if step == 15:
            single.unwrapped.restore(batch.unwrapped.snapshot()[37])
        assert np.array_equal(batch.step(valves)[0][37], single.step(valves[37])[0])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"step": 2}, "step: "),
        ({"vehicle": {"inertia": 0.3}}, "vehicle.inertia: may be one number only with planar"),
        ({"vehicle": {"thrusters": ODD["thrusters"][:3]}}, "4 to 24 thrusters, not 3"),
        ({"vehicle": {"planar": True, "camera_axis": [1, 0, 1]}}, "camera_axis must lie in the plane"),
        ({"table": {"drag": 0.1}}, "table: only a planar vehicle"),
        ({"base": "atmos", "orbit": {"radius": 7e6}}, "orbit.radius: a planar vehicle"),
        ({"base": "atmos", "task": {"waypoints": [[2, 0, 1]]}}, "task.waypoints: a planar vehicle stays at z = 0"),
        ({"base": "reacsa", "task": {"distance": 0.7}}, "task.distance: should be at least 0.85"),
        ({"step": 0.01, "vehicle": {"valve_delay": 1}}, "valve_delay may be at most 50 steps"),
        ({"randomize": {"mass": [2, 1]}}, r"randomize.mass: is \[least, most\]"),
        ({"vehicle": ODD, "faults": [{"valve": 5, "kind": "closed"}]}, r"faults\[0\].valve: must be 0 to 4"),
    ],
)
def test_an_impossible_world_is_refused_by_its_key(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_config(keys)


def test_survey_says_why_it_cannot_be_flown_in_a_plane():
    with pytest.raises(InputError, match="views from above and below"):
        gymnasium.make("Bandit/Survey-v0", config="atmos")
