import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bandit_gym import BanditVectorEnv, Config, decode_observation, load_config
from bandit_gym._compute.blocks import fill, gather
from bandit_gym._flight import allocators
from bandit_gym._flight.allocators import SetSearch, threshold_rule
from bandit_gym._flight.beliefs import ValveBeliefBlock
from bandit_gym._flight.body_beliefs import Belief, BodyBlock, effects_of
from bandit_gym._flight.commands import commands_for
from bandit_gym._physics.valve_masks import masks_of, to_valves
from bandit_gym.agents import PotentialAgent, make_agent
from bandit_gym.agents._agent import ChainAgent
from bandit_gym.agents._potential.valve_sets import valve_sets
from bandit_gym.agents.primitives import ByGoal, Waypoint

SIZE = 70  # two blocks and a part


def belief_of(impulses, gains):
    valves = ValveBeliefBlock.allocate_each(*gains.shape)
    fill(valves, "gain", gains)
    return Belief(len(gains), BodyBlock.allocate(len(gains)), valves, effects_of(impulses))


def random_problem(count, shared, size=SIZE):
    """Return commands, a belief, and a function from rows of valves to each drone's potential after firing them."""
    rng = np.random.default_rng(count)
    impulses, gains = rng.normal(size=(1 if shared else size, count, 6)), rng.uniform(0.5, 1.5, (size, count))
    wanted, weights = rng.normal(0, 2, (size, 6)), rng.uniform(0.5, 2, (size, 2))
    belief = belief_of(impulses, gains)
    if shared:
        belief, gains = belief.with_healthy_valves(), np.ones_like(gains)

    def potential(sets):
        left = wanted[:, None] - sets @ (gains[..., None] * impulses)
        return (np.repeat(weights, 3, axis=1)[:, None] * left**2).sum(axis=2) + 0.7 * sets.sum(axis=-1)

    return commands_for(wanted[:, :3], wanted[:, 3:], *weights.T, 0.7), belief, potential


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("count", [4, 8, 24])
def test_the_threshold_rule_opens_each_valve_that_alone_lowers_the_potential(count, shared):
    commands, belief, potential = random_problem(count, shared)
    expected = potential(np.eye(count)) < potential(np.zeros((1, count)))
    assert 0.05 < expected.mean() < 0.6
    assert_array_equal(to_valves(threshold_rule(commands, belief), count), expected)


@pytest.mark.parametrize("size", [1, 20, SIZE])
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("count", [4, 8, 10])
def test_the_search_finds_the_best_set_for_each_drones_own_effects(count, shared, size):
    commands, belief, potential = random_problem(count, shared, size)
    sets = np.array(list(itertools.product([0, 1], repeat=count)))
    search = SetSearch.over(count, masks_of(sets), np.zeros(len(sets)))
    assert_array_equal(to_valves(search(commands, belief), count), sets[potential(sets).argmin(axis=1)])


@pytest.mark.parametrize("sweeps", [0, 20])
def test_with_many_valves_the_search_ends_where_opening_another_would_not_help(sweeps):
    commands, belief, potential = random_problem(16, shared=False)
    chosen = to_valves(SetSearch.over_all(16, sweeps)(commands, belief), 16)[:, None]
    assert chosen.sum() > SIZE and (potential(chosen) <= potential(0 * chosen)).all()
    assert (potential(np.maximum(chosen, np.eye(16))) >= potential(chosen) - 1e-9).all()


@pytest.mark.parametrize("rate_weight", [0.0015, 0.08])
@pytest.mark.parametrize("cost", [0, 7, "uneven"])
@pytest.mark.parametrize("sets", ["all", "pure", "single", "some", "empty"])
def test_passing_over_sets_chooses_as_a_search_of_all_does(sets, cost, rate_weight):
    rng, vehicle = np.random.default_rng(0), Config().vehicle
    own = {"some": rng.integers(2, size=(200, 8)), "empty": np.zeros((1, 8))}
    rows = valve_sets(own.get(sets, sets), vehicle)
    costs = rng.uniform(0, 30, len(rows)) if cost == "uneven" else cost * rows.sum(axis=1)
    search = SetSearch.over(8, masks_of(rows), costs.astype(np.float64))
    wanted = rng.normal(size=(2000, 6)) * 10 ** rng.uniform(-5, -1, (2000, 1)) * rng.integers(2, size=(2000, 6))
    commands = commands_for(wanted[:, :3], wanted[:, 3:], 0.00025**-2, (rate_weight / 0.00025) ** 2, 0.0)
    # Where each drone has its own gains, even nominal ones, every set is tried.
    belief = belief_of(vehicle.impulses, np.ones((2000, 8)))
    assert_array_equal(search(commands, belief.with_healthy_valves()), search(commands, belief))


@pytest.mark.parametrize("name", ["potential", "neubauer", "planner", "pretrained"])
def test_an_agent_follows_effects_that_change_in_flight_for_each_drone(name):
    env, rng = BanditVectorEnv(SIZE, "Bandit/Dock-v0"), np.random.default_rng(0)
    observations = env.reset(seed=0)[0]
    agent = make_agent(name, env)
    expected = agent.predict(observations)[0]
    wirings = rng.permuted(np.tile(np.arange(8), (SIZE, 1)), axis=1)
    agent._effects = effects_of(env.config.vehicle.impulses[wirings])
    assert expected.any(axis=1).mean() > 0.9
    assert_array_equal(agent.predict(observations)[0], np.take_along_axis(expected, wirings, axis=1))


def test_another_number_of_valves_compiles_no_allocator_again():
    for preset in (None, "spheres"):
        env = BanditVectorEnv(1, "Bandit/Dock-v0", load_config(preset))
        observations = env.reset(seed=0)[0]
        for name in ("potential", "planner"):
            make_agent(name, env).predict(observations)
    assert len(allocators._search.signatures) == len(allocators._apply_threshold.signatures) == 1


class Brake(ChainAgent):
    def _guide(self, belief):
        velocity, rate = (gather(belief.body, name, belief.size) for name in ("velocity", "rate"))
        return commands_for(-velocity, -rate, velocity_weight=1.0, rate_weight=0.01, valve_cost=1e-7)


@pytest.mark.parametrize("config", [None, {"vehicle": {"valve_delay": 0.5}}])
def test_a_guidance_law_of_a_few_lines_flies(config):
    env = BanditVectorEnv(1, config=config)
    observations = env.reset(seed=0, options={"state": [0, 2, 0, 0.02, 0, 0, 0, 0, 0, 1, 0, 0, 0.1]})[0]
    agent = Brake(env)
    for _ in range(200):
        observations = env.step(agent.predict(observations)[0])[0]
    assert np.linalg.norm(env.state[0, 3:6]) < 0.003 and np.linalg.norm(env.state[0, 10:]) < 0.03


def test_a_subclass_of_a_primitive_is_called_as_it_is_written():
    class Retreat(Waypoint):
        def __call__(self, seen):
            return -super().__call__(seen)

    env = BanditVectorEnv(SIZE)
    observations = env.reset(seed=0)[0]
    forward, back = Waypoint(0.02, 0.4), Retreat(0.02, 0.4)
    assert_array_equal(back(decode_observation(observations)), -forward(decode_observation(observations)))
    fields = (ByGoal(back, back, back), lambda seen: -forward(seen), forward)
    subclassed, written, other = (PotentialAgent(env, velocity=field).predict(observations)[0] for field in fields)
    assert_array_equal(subclassed, written)
    assert (subclassed != other).any()
