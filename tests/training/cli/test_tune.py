import pytest

from bandit_gym.training import benchmark


@pytest.mark.long
def test_tuned_gains_beat_the_shipped_ones_on_a_heavier_vehicle_and_benchmark_takes_them(cli):
    tuned = cli.json("tune", "approach", "--set", "vehicle.mass=12", "--generations", 4, "--out", "tuned")
    assert tuned["tuned"]["failures"] <= tuned["shipped"]["failures"]
    arguments = {"config": "tuned/config.toml", "episodes": 200}
    mine, shipped = benchmark("approach", ["tuned", "potential"], **arguments).summary.itertuples()
    assert mine.success_rate > shipped.success_rate or mine.time_x_firings < shipped.time_x_firings


def test_a_swarm_is_refused(cli):
    assert "Neubauer" in cli.error("tune", "deploy")


def test_tuned_pd_gains_are_saved_for_that_agent(cli):
    world = ("--config", "free-flyer", "--set", "task.time_limit=3")
    tuned = cli.json("tune", "pose", "--agent", "pd", *world, "--generations", 1, "--out", "tuned")
    assert tuned["tuned"]["score"] >= tuned["shipped"]["score"] and "position_gain" in tuned["gains"]
    assert benchmark("pose", "tuned", 2, config="tuned/config.toml").summary["valves_open"].item() > 0


def test_an_agent_without_gains_is_refused(cli):
    assert "no gains to tune" in cli.error("tune", "pose", "--agent", "planner")
