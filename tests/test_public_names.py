"""The names that later releases must keep. One that is added here is promised for good."""

import importlib
import pkgutil

import pytest

import bandit_gym

EXPORTS = {
    "": "BanditEnv BanditVectorEnv Config InputError Navigator Observation Readings decode_observation load_config",
    ".agents": "NeubauerAgent PotentialAgent PotentialGains SafetyFilter SafetyVectorWrapper SafetyWrapper design "
    "make_agent primitives",
    ".agents.design": "Bounds Design alpha bounds design_for_errors",
    ".agents.primitives": "Approach Avoidance ByGoal CameraPointing Circulation DistanceKeeping Field KeepOut "
    "Separation Waypoint",
    ".config": "Camera Config Errors Fault Filters Gyro InitialError Orbit Reward SensorNoise Sensors Swarm Task "
    "Thruster Vehicle",
    ".models": "BayesLinearRegression GaussianProcessRegression Identification ValveEstimate identify",
    ".swarm": "SwarmEnv parallel_env",
    ".training": "make_vec_env plot_field",
}


@pytest.mark.parametrize("suffix", EXPORTS)
def test_a_public_module_exports_exactly_its_promised_names(suffix):
    module = importlib.import_module(f"bandit_gym{suffix}")
    assert sorted(module.__all__) == sorted(EXPORTS[suffix].split())
    assert all(hasattr(module, name) for name in module.__all__)


@pytest.mark.parametrize("suffix", ["", ".agents", ".models", ".training"])
def test_every_other_module_is_private(suffix):
    package = importlib.import_module(f"bandit_gym{suffix}")
    found = {f"{suffix}.{each.name}" for each in pkgutil.iter_modules(package.__path__) if each.name[0] != "_"}
    assert found <= EXPORTS.keys()


@pytest.mark.parametrize("kind", [bandit_gym.BanditEnv, bandit_gym.BanditVectorEnv, bandit_gym.swarm.SwarmEnv])
def test_every_environment_has_the_same_views(kind):
    views = "action_type config covariance decision_interval estimate failed_valves readings state task"
    assert set(views.split()) <= set(dir(kind))
