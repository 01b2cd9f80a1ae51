import numpy as np
import pytest

from bandit_gym import BanditEnv, BanditVectorEnv
from bandit_gym._compute.blocks import scatter


@pytest.fixture
def rng():
    return np.random.default_rng(2007)


@pytest.fixture
def make_state():
    """A start state; by default at rest, clear of the host, with the body axes on the Hill frame's."""

    def make(position=(2, 0, 0), velocity=(0, 0, 0), attitude=(0, 0, 0, 1), rate=(0, 0, 0)):
        return np.concatenate([position, velocity, attitude, rate], dtype=float)

    return make


@pytest.fixture
def free_space():
    """A config with no errors, no orbit and room to drift, with the given tables laid over it."""

    def make(**tables):
        return {"base": "ideal", "orbit": {"radius": np.inf}, "task": {"range": 10_000}, **tables}

    return make


@pytest.fixture
def launch(make_state):
    """A single environment, or a batch of `size`, that has been reset to a given state."""

    def make(config, state=None, size=None, seed=0, **arguments):
        arguments["config"] = config
        env = BanditEnv(**arguments) if size is None else BanditVectorEnv(size, **arguments)
        env.reset(seed=seed, options={"state": make_state() if state is None else state})
        return env

    return make


@pytest.fixture
def fire():
    """Open these valves in every member for one step, and return the change of the true state."""

    def step(env, *valves):
        action = np.zeros(env.action_space.shape, np.int8)
        action[..., list(valves)] = 1
        before = env.state
        env.step(action)
        return env.state - before

    return step


@pytest.fixture
def centred_thrusters():
    """Eight valves that push along body x through the origin, so that a firing shows its thrust alone."""
    return [{"position": [0, 0, 0], "direction": [1, 0, 0], "thrust": 0.0075}] * 8


@pytest.fixture
def move():
    """Put the true drones in these states in mid-episode, as if they had flown there."""

    def put(env, states):
        simulator = env.unwrapped._simulator
        scatter(simulator.drones, "state", simulator.everyone, np.atleast_2d(states))

    return put


@pytest.fixture
def stubborn():
    """A navigator that believes whatever the test writes into its `estimate` and `covariance`."""

    class Stubborn:
        def __init__(self):
            self.estimate, self.covariance = np.empty(0), np.empty(0)

        def __call__(self, config, size):
            self.estimate, self.covariance = np.zeros((size, 13)), np.zeros((size, 6, 6))
            return self

        def reset(self, members, estimates):
            self.estimate[members] = estimates

        def update(self, readings):
            pass

    return Stubborn()
