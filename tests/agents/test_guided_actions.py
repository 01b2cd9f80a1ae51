import gymnasium
import numpy as np
import pytest

from bandit_gym import InputError
from bandit_gym.agents import PotentialAgent, SafetyFilter, SafetyVectorWrapper, SafetyWrapper, make_agent

DOCK = "Bandit/Dock-v0"
RAMMING = {"observation_type": "guidance", "decision_interval": 20}
LATE_PULSES = {"vehicle": {"minimum_on_time": 0.02, "valve_delay": 0.1}}


def first_outcomes(envs, act):
    observations, outcomes = envs.reset(seed=0)[0], {}
    while len(outcomes) < envs.num_envs:
        observations, _, terminated, truncated, info = envs.step(act(observations))
        for row in np.flatnonzero(terminated | truncated):
            outcomes.setdefault(row, info["outcome"][row])
    return list(outcomes.values())


def ram(observations, width):
    actions = np.zeros((*observations.shape[:-1], width))
    actions[..., [0, 2]] = -observations[..., 4:6]
    return actions


@pytest.mark.filterwarnings("ignore:This agent was tuned")
@pytest.mark.parametrize(
    ("task", "name", "action_type"),
    [
        *(("Dock", name, kind) for name in ("potential", "planner") for kind in ("velocity", "twist")),
        ("PreciseDock", "planner", "twist"),
        ("PreciseDock", "potential", "twist"),
        ("Pose", "pd", "twist"),
        ("Pose", "mpc", "twist"),
    ],
)
def test_the_experts_succeed_through_the_environments_rule(task, name, action_type):
    envs = gymnasium.make_vec(f"Bandit/{task}-v0", 16, action_type=action_type, decision_interval=5)
    agent = make_agent(name, envs)
    assert agent.predict(envs.reset(seed=0)[0])[0] in envs.action_space
    outcomes = first_outcomes(envs, lambda observations: agent.predict(observations)[0])
    assert outcomes.count("docked") + outcomes.count("held") >= 14


@pytest.mark.parametrize(
    ("task", "build", "cause"),
    [
        ("Pose", lambda env: make_agent("pd", env), 'use action_type="twist"'),
        ("Dock", lambda env: PotentialAgent(env, sets="single"), "no sets or costs"),
        ("Dock", lambda env: make_agent("neubauer", env), "chooses valves"),
        ("Dock", lambda env: SafetyFilter(make_agent("random", env), env), "SafetyWrapper"),
    ],
)
def test_what_cannot_fly_on_velocity_actions_is_refused(task, build, cause):
    with pytest.raises(InputError, match=cause):
        build(gymnasium.make(f"Bandit/{task}-v0", action_type="velocity"))


def test_a_pose_needs_frequent_decisions():
    with pytest.raises(InputError, match="at most 10"):
        make_agent("mpc", gymnasium.make("Bandit/Pose-v0", action_type="twist", decision_interval=11))


def test_an_expert_warns_of_tight_tolerances():
    with pytest.warns(UserWarning, match="tight tolerances"):
        make_agent("potential", gymnasium.make("Bandit/PreciseDock-v0", action_type="velocity"))


@pytest.mark.parametrize(("action_type", "width", "config"), [("velocity", 3, None), ("twist", 6, LATE_PULSES)])
def test_the_filter_keeps_a_ramming_agent_off_the_host(action_type, width, config):
    envs = gymnasium.make_vec(DOCK, 16, action_type=action_type, config=config, max_episode_steps=80, **RAMMING)
    assert set(first_outcomes(SafetyVectorWrapper(envs), lambda seen: ram(seen, width))) <= {"timeout", "docked"}
    assert first_outcomes(envs, lambda seen: ram(seen, width)).count("collided") >= 12


def test_the_filter_leaves_safe_decisions_alone_and_counts_the_others_once():
    plain, env = (gymnasium.make(DOCK, action_type="velocity", **RAMMING) for _ in range(2))
    safe, counts = SafetyWrapper(env), [0]
    observation = safe.reset(seed=0)[0]
    plain.reset(seed=0)
    for _ in range(60):
        action = ram(observation, 3)
        observation, *_, info = safe.step(action)
        counts.append(info["interventions"])
        if not counts[-1]:
            assert (plain.step(action)[0] == observation).all()
    assert counts[1] == 0
    assert set(np.diff(counts)) == {0, 1}


def test_the_filter_uses_a_thruster_model_that_the_observation_leaves_out():
    def final_states(observed):
        config = {"faults": [{"kind": "shuffled"}], "thruster_model": {"kind": "blr", "observed": observed}}
        envs = SafetyVectorWrapper(gymnasium.make_vec(DOCK, 4, action_type="velocity", config=config, **RAMMING))
        observations = envs.reset(seed=0)[0]
        for _ in range(30):
            observations = envs.step(ram(observations, 3))[0]
        return envs.unwrapped.state

    assert (final_states(False) == final_states(True)).all()


def test_the_filter_refuses_a_batch_whose_valves_it_cannot_reach():
    envs = gymnasium.make_vec(DOCK, 2, vectorization_mode="sync", action_type="velocity")
    with pytest.raises(InputError, match="SafetyWrapper around each"):
        SafetyVectorWrapper(envs)


def test_an_agent_warns_of_twists_where_the_camera_must_face_the_host():
    with pytest.warns(UserWarning, match="lose the host"):
        make_agent("potential", gymnasium.make(DOCK, navigation="joint", action_type="twist"))
