"""Training a Stable-Baselines3 model that the user built, with a run's validation, curve and TensorBoard."""

import io
import pickle
from functools import partial
from typing import Any

from bandit_gym._io.errors import InputError

from .._evaluation.agent_specs import MODEL_FILE, NamedAgent, agent_factory, is_sb3_model
from .._evaluation.setup import EnvSetup
from .board import Board
from .learner import Learner, Progress
from .phases import Phase, Trusted, interface_of
from .recipes import Recipe
from .run import STATISTICS_FILE
from .training_envs import Monitor, vec_env

_SCHEDULE = "_update_current_progress_remaining"


class OwnModel(Learner):
    """Its rewards are the environment's, and its settings its own. It is kept as SB3's zip, and does not resume."""

    def __init__(self, recipe: Recipe, phase: Phase, seed: int, trusted: Trusted) -> None:
        self._recipe, self._interface = recipe, interface_of(recipe, trusted.wrappers)
        given = trusted.model
        self.model: Any = given if is_sb3_model(given) else given(self._env(phase))
        if not is_sb3_model(self.model):
            raise InputError(f"model(env) must return a model of Stable-Baselines3, not {self.model!r:.60}")
        if is_sb3_model(given):
            if given.get_vec_normalize_env() is not None:
                raise InputError("train would drop this model's VecNormalize; pass a function from env to the model")
            given.set_env(self._env(phase))
        self.model.set_random_seed(seed)

    def enter(self, phase: Phase, done: int, seed: int, board: Board) -> None:
        self.model.num_timesteps = done
        self.model.set_logger(board)
        self.model.env.seed(seed)

    def learn(self, steps: int, progress: Progress) -> int:
        model, total = self.model, self._recipe.total_steps
        # SB3 would run each schedule from start to end within this one call.
        over_the_run = partial(getattr(type(model), _SCHEDULE), model, total_timesteps=total)
        setattr(model, _SCHEDULE, lambda done, _: over_the_run(min(done, total)))
        try:
            model.learn(steps, Monitor(progress), reset_num_timesteps=False)
        finally:
            delattr(model, _SCHEDULE)
        return model.num_timesteps

    def agent(self) -> NamedAgent:
        return agent_factory(self.model)

    def kept_file(self, notes: dict[str, Any]) -> dict[str, bytes]:
        self.model.save(content := io.BytesIO())
        files = {MODEL_FILE: content.getvalue()}
        if (normalizer := self.model.get_vec_normalize_env()) is not None:
            files[STATISTICS_FILE] = pickle.dumps(normalizer)
        return files

    def _env(self, phase: Phase) -> Any:
        return vec_env(EnvSetup(phase.env_id, phase.config, self._interface), self._recipe.n_envs)
