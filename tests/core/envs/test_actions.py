"""The three action spaces open the valves that they say."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

EVERY_SET = np.array([[(number >> valve) & 1 for valve in range(8)] for number in range(256)])


@pytest.mark.parametrize(
    ("action_type", "action"),
    [
        ("discrete", np.arange(256)),
        ("discrete", np.arange(256, dtype=np.uint8)),
        ("discrete", np.arange(256.0)),
        ("box", 2.0 * EVERY_SET - 1),
        ("binary", EVERY_SET.tolist()),
        ("binary", EVERY_SET.astype(bool)),
        ("binary", EVERY_SET.astype(np.float32)),
        ("binary", EVERY_SET.astype(">f8")),
        ("binary", np.asfortranarray(EVERY_SET, np.int8)),
        ("binary", np.broadcast_to(EVERY_SET.astype(np.int8), (256, 8))),
    ],
)
def test_every_form_of_an_action_opens_the_same_valves(launch, action_type, action):
    env, reference = launch("default", size=256, action_type=action_type), launch("default", size=256)
    env.step(action)
    reference.step(EVERY_SET.astype(np.int8))
    assert_array_equal(env.state, reference.state)


def test_box_action_keeps_each_valve_within_half_a_firing_of_its_duty(launch, free_space, rng):
    # Thrusts in powers of two let one change of speed tell which valves were open.
    thrusters = [{"position": [0, 0, 0], "direction": [1, 0, 0], "thrust": 0.003 * 2**k} for k in range(8)]
    env = launch(free_space(vehicle={"thrusters": thrusters}), action_type="box")
    duties, opened = rng.uniform(0, np.linspace(0, 1, 8), (200, 8)), []
    for duty in duties:
        speed = env.state[3]
        env.step(2 * duty - 1)
        opened.append(EVERY_SET[round((env.state[3] - speed) / 1e-4)])
    assert np.abs(np.cumsum(opened - duties, axis=0)).max() <= 0.5 + 1e-9


def test_box_action_carries_no_debt_into_the_next_episode(launch):
    env = launch("default", action_type="box")
    forty_percent = np.full(8, -0.2)
    env.step(forty_percent)
    env.reset()
    assert [env.step(forty_percent)[4]["firings"] for _ in range(2)] == [0, 8]
