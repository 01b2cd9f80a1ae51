from collections import Counter

import gymnasium
import numpy as np
import pytest

import bandit_gym.swarm
from bandit_gym import InputError, decode_observation
from bandit_gym._flight.actions import ACTION_TYPES
from bandit_gym.agents import SafetyFilter, make_agent

FAILURES = {"collided", "missed", "lost"}
COAST = np.zeros(8, np.int8)


class Pusher:
    """Opens every valve that pushes the way that `direction` gives for the decoded observation."""

    def __init__(self, env, direction):
        self.pushes, self.direction = env.unwrapped.config.vehicle.impulses[:, :3], direction
        self.actions = ACTION_TYPES[env.unwrapped.action_type](env.unwrapped.config.vehicle, ())

    def predict(self, observation, state=None, episode_start=None):
        valves = self.direction(decode_observation(observation)) @ self.pushes.T > 1e-8
        return self.actions.from_masks(np.packbits(valves, axis=-1, bitorder="little")[..., 0]), None


class Constant:
    def __init__(self, action):
        self.action = action

    def predict(self, observation, state=None, episode_start=None):
        return self.action, (state or 0) + 1


def ram(seen):
    return -seen.position


def flee(seen):
    return seen.position


def aiming(height, offset, speed):
    def direction(seen):
        way = height * seen.hill_z + offset * seen.hill_x - seen.position
        return speed * way / np.linalg.norm(way, axis=-1, keepdims=True) - seen.velocity

    return direction


def outcomes(env, agent, **options):
    observations, _ = env.reset(seed=0, options=options)
    running, found = np.ones(env.num_envs, bool), Counter()
    while running.any():
        observations, _, terminated, truncated, info = env.step(agent.predict(observations)[0])
        ended = running & (terminated | truncated)
        if ended.any():
            found.update(info["outcome"][ended])
        running &= ~ended
    return found


def start(position, velocity):
    return [*position, *velocity, 0, 0, 0, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("direction", "failure", "arguments"),
    [
        (ram, "collided", {}),
        (ram, "collided", {"action_type": "discrete"}),
        (ram, "collided", {"action_type": "box"}),
        (ram, "collided", {"decision_interval": 5}),
        (aiming(0.43, 0.05, 0.04), "missed", {}),
        (flee, "lost", {}),
        (flee, "lost", {"config": {"task": {"range": 2.5}}}),
    ],
)
def test_an_agent_that_fails_alone_does_not_behind_the_filter(direction, failure, arguments):
    env = gymnasium.make_vec("Bandit/Dock-v0", 32, **arguments)
    agent = Pusher(env, direction)
    assert outcomes(env, agent)[failure] >= 8
    assert not FAILURES & set(outcomes(env, SafetyFilter(agent, env)))


def test_a_drone_too_slow_for_capture_does_not_touch_at_that_speed():
    env = gymnasium.make_vec("Bandit/Approach-v0", 16)
    coasting, state = Constant(np.tile(COAST, (16, 1))), start((0, 0, 0.5), (0, 0, -0.003))
    assert outcomes(env, coasting, state=state) == {"missed": 16}
    assert not FAILURES & set(outcomes(env, SafetyFilter(coasting, env), state=state))


def test_a_drone_that_cannot_brake_is_steered_into_the_dock():
    env = gymnasium.make_vec("Bandit/Approach-v0", 16)
    coasting, state = Constant(np.tile(COAST, (16, 1))), start((0.035, 0, 0.75), (0, 0, -0.06))
    assert outcomes(env, coasting, state=state) == {"missed": 16}
    assert outcomes(env, SafetyFilter(coasting, env), state=state) == {"docked": 16}


def test_the_spin_stays_near_its_limit():
    env = gymnasium.make("Bandit/Dock-v0")
    agent = SafetyFilter(Constant(np.array([1, 0, 0, 1, 1, 0, 0, 1])), env)  # 0.09 rad/s² about x
    observation, _ = env.reset(seed=0)
    for _ in range(500):
        observation = env.step(agent.predict(observation)[0])[0]
    assert np.linalg.norm(env.unwrapped.state[10:]) == pytest.approx(2.0, abs=0.1)


def test_the_potential_agent_still_docks():
    env = gymnasium.make_vec("Bandit/Dock-v0", 32)
    assert outcomes(env, SafetyFilter(make_agent("potential", env), env)) == {"docked": 32}


def test_a_flat_tumbling_glide_passes_untouched():
    env = gymnasium.make("Bandit/Dock-v0", config={"orbit": {"radius": float("inf")}})
    back = np.array([np.cos(np.radians(22)), 0, np.sin(np.radians(22))])
    state = [*(0.6 * back + (0, 0, 0.447)), *(-0.04 * back), 0, 0, 0, 1, 0.6, 0, 0.8]
    agent, terminated = SafetyFilter(Constant(COAST), env), False
    observation, info = env.reset(seed=0, options={"state": state})
    while not terminated:
        observation, _, terminated, _, info = env.step(agent.predict(observation)[0])
    assert (info["outcome"], agent.interventions.item()) == ("docked", 0)


def test_a_sortie_leaves_the_dock_and_returns():
    env = gymnasium.make_vec("Bandit/Sortie-v0", 4)
    agent = SafetyFilter(make_agent("potential", env), env)
    agent.predict(env.reset(seed=0)[0])
    assert not agent.intervened.any()
    assert outcomes(env, agent) == {"docked": 4}


def test_the_dock_is_closed_while_the_goal_is_elsewhere():
    env = gymnasium.make_vec("Bandit/Sortie-v0", 8, max_episode_steps=300)
    coasting, state = Constant(np.tile(COAST, (8, 1))), start((0, 0, 0.7), (0, 0, -0.02))
    assert outcomes(env, coasting, state=state) == {"incomplete": 8}
    assert outcomes(env, SafetyFilter(coasting, env), state=state) == {"timeout": 8}


def test_a_vague_estimate_keeps_more_room():
    env = gymnasium.make("Bandit/Dock-v0")
    observation, _ = env.reset(seed=0, options={"state": start((0.45, 0, 0), (-0.005, 0, 0))})
    vague = observation.copy()
    vague[29] = 0.5  # σ = 5 cm, with 10 cm to the hull
    agent = SafetyFilter(Constant(np.tile(COAST, (2, 1))), env)
    agent.predict([observation, vague])
    assert agent.intervened.tolist() == [False, True]


def test_a_blind_drone_turns_its_camera_back_to_the_host():
    env = gymnasium.make("Bandit/Dock-v0", navigation="joint")
    agent = SafetyFilter(Constant(COAST), env)
    observation, _ = env.reset(seed=0, options={"state": start((0, 0, -1.5), (0, 0, 0))})  # facing away
    fixes = 0
    for _ in range(600):
        observation = env.step(agent.predict(observation)[0])[0]
        fixes += env.unwrapped.readings.camera_fix
    assert fixes > 0


def test_each_row_is_counted_until_its_episode_starts_and_the_state_passes_through():
    env = gymnasium.make_vec("Bandit/Dock-v0", 3)
    closing, resting = start((0.4, 0, 0), (-0.02, 0, 0)), start((2, 0, 0), (0, 0, 0))
    observations, _ = env.reset(seed=0, options={"state": [closing, resting, closing]})
    proposed = np.zeros((3, 8), np.float32)
    agent = SafetyFilter(Constant(proposed), env)
    actions, state = agent.predict(observations)
    assert actions.any(axis=1).tolist() == agent.intervened.tolist() == [True, False, True]
    assert not proposed.any()
    _, state = agent.predict(observations, state, episode_start=np.array([True, False, False]))
    assert state == 2 and agent.interventions.tolist() == [1, 0, 2]


@pytest.mark.parametrize("action_type", ACTION_TYPES)
def test_one_observation_gets_one_action_of_the_environments_kind(action_type):
    env = gymnasium.make("Bandit/Dock-v0", action_type=action_type)
    observation, _ = env.reset(seed=0, options={"state": start((0.4, 0, 0), (-0.02, 0, 0))})
    agent = SafetyFilter(Pusher(env, ram), env)
    assert env.action_space.contains(agent.predict(observation)[0])
    assert agent.interventions.tolist() == [1]


ONE_WAY = {"vehicle": {"thrusters": [{"position": [0, 0, 0], "direction": [1, k % 2, k % 3]} for k in range(8)]}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observation_type": "readings"}, "estimate"),
        ({"decision_interval": 11}, "at most 10"),
        ({"navigation": "kalman"}, "ukf or joint"),
        ({"config": ONE_WAY}, "every direction"),
    ],
)
def test_a_world_that_it_cannot_guard_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        SafetyFilter(Constant(COAST), gymnasium.make("Bandit/Dock-v0", **arguments))


def test_mistakes_are_named():
    env = gymnasium.make("Bandit/Dock-v0")
    observation, _ = env.reset(seed=0)
    with pytest.raises(InputError, match="swarm"):
        SafetyFilter(Constant(COAST), bandit_gym.swarm.parallel_env(mission="deploy"))
    with pytest.raises(InputError, match="then the environment"):
        SafetyFilter(env, Constant(COAST))
    with pytest.raises(InputError, match="0 or 1"):
        SafetyFilter(Constant(COAST + 2), env).predict(observation)
    with pytest.raises(InputError, match="episode_start"):
        SafetyFilter(Constant(COAST), env).predict(observation, episode_start=[True, True])
