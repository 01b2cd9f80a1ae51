"""What an agent may ask of its environment, and the check that it is given that environment's own observation."""

import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._flight.layout import as_float32
from bandit_gym._flight.plausibility import Plausibility, plausibility
from bandit_gym._io.errors import InputError
from bandit_gym.tasks._registry import is_swarm


def env_attribute(env: Any, name: str) -> Any:
    """An attribute of the Bandit environment inside a Gymnasium or Stable-Baselines3 one."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, name):
        return getattr(inner, name)
    try:
        return inner.get_attr(name)[0]
    except AttributeError:
        raise InputError(f"an agent needs a Bandit environment, not {env!r}") from None


def swarm_size(env: Any) -> int | None:
    """How many drones fly each episode, if the task is a swarm's."""
    return env_attribute(env, "config").swarm.drones if is_swarm(env_attribute(env, "task")) else None


def wrapper_names(env: Any) -> list[str]:
    return [type(layer).__name__ for layer in _layers(env)][:-1]


class ObservationReader:
    """Recovers the environment's own observation from what its wrappers show, or refuses in the name of `reader`.

    It undoes Stable-Baselines3's `VecNormalize`. Any other wrapper must leave the observation as it is.
    """

    def __init__(self, env: Any, reader: str, observation_type: str = "estimate") -> None:
        self.layout, self._reader = env_attribute(env, "_layout"), reader
        shown = env_attribute(env, "observation_type")
        if shown != observation_type:
            raise InputError(f'{reader} needs observation_type="{observation_type}", and is given "{shown}"')
        self._is_estimate = observation_type == "estimate"
        layers = list(_layers(env))
        self._normalizers = [layer for layer in layers if vars(layer).get("norm_obs")]
        for layer in reversed(layers):
            if _changes_observation(layer, self.layout.size):
                raise InputError(
                    f"{reader} needs the environment's own observation, which {type(layer).__name__} changes; "
                    "give it the environment inside that wrapper, and the observations of that one"
                )
        self._has_foreign_wrapper = any(not _is_from_a_library(layer) for layer in layers[:-1])

    def __call__(self, observation: ArrayLike) -> NDArray[np.float32]:
        """One checked observation, or a batch."""
        for normalizer in self._normalizers:
            observation = _unnormalized(normalizer, self.layout.checked(observation))
        observations = self.layout.checked(observation)
        if self._is_estimate:
            verdict = plausibility(observations.reshape(-1, observations.shape[-1]))
            if verdict != Plausibility.PLAUSIBLE:
                self._object(verdict)
        return observations

    def _object(self, verdict: int) -> None:
        outside = verdict == Plausibility.OUT_OF_BOUNDS
        symptom = "it is outside the observation space" if outside else "its Hill axes are not orthonormal"
        message = (
            f"{self._reader} is given an observation that is not the environment's own: {symptom}. "
            "If a wrapper changes it, give the observation from inside that wrapper"
        )
        if outside or self._has_foreign_wrapper:
            raise InputError(message)
        warnings.warn(message, stacklevel=4)  # it may be `observation_space.sample()`, in a smoke test


def _layers(env: Any) -> Iterator[Any]:
    """From the outermost wrapper inward, and on into the first sub-environment of a batch of single ones."""
    while env is not None:
        yield env
        own = getattr(env, "__dict__", {})  # wrappers forward other lookups inward
        inner = [own[name] for name in ("venv", "env") if name in own] or own.get("envs") or [None]
        env = inner[0]


def _is_from_a_library(layer: Any) -> bool:
    return type(layer).__module__.partition(".")[0] in ("gymnasium", "stable_baselines3", "bandit_gym")


def _changes_observation(layer: Any, size: int) -> bool:
    space = getattr(layer, "single_observation_space", None) or getattr(layer, "observation_space", None)
    if isinstance(space, gymnasium.Space) and space.shape != (size,):
        return True
    # Flattening or casting keeps the numbers. A wrapper of the user's own may only look, and is judged by its output.
    keeps_numbers = type(layer).__name__ in ("FlattenObservation", "DtypeObservation")
    transforms = isinstance(layer, gymnasium.ObservationWrapper | gymnasium.vector.VectorObservationWrapper)
    return transforms and _is_from_a_library(layer) and not keeps_numbers


def _unnormalized(normalizer: Any, observations: NDArray[np.float32]) -> NDArray[np.float32]:
    """Normalising clips and rounds, so the wrapper's copy of its latest batch is better than the inverse."""
    latest = getattr(normalizer, "old_obs", None)
    if latest is not None and np.array_equal(as_float32(normalizer.normalize_obs(latest)), np.atleast_2d(observations)):
        return latest.reshape(observations.shape)
    if np.abs(observations).max(initial=0.0) >= normalizer.clip_obs:
        raise InputError("VecNormalize has clipped this observation, and it is not its latest, so the real one is lost")
    return normalizer.unnormalize_obs(observations)
