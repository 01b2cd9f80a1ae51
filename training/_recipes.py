"""The settings of a training run, and the tuned ones for each task."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from bandit_gym._errors import whole_number

MAX_STEPS = 10**11

_Share = Annotated[float, Field(ge=0, le=1)]


class Recipe(BaseModel):
    """PPO's settings have their Stable-Baselines3 names."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)]
    n_envs: Annotated[int, Field(ge=1, le=2**16)] = 512
    n_steps: Annotated[int, Field(ge=2, le=4096)] = 32
    batch_size: Annotated[int, Field(ge=2)] = 2048
    n_epochs: Annotated[int, Field(ge=1, le=100)] = 3
    gamma: _Share = 0.9
    gae_lambda: _Share = 0.3
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 3e-3  # at the start; it falls evenly to zero
    ent_coef: _Share = 0.0
    layers: tuple[Annotated[int, Field(ge=1, le=2048)], ...] = (64, 64)
    initial_log_odds: Annotated[float, Field(ge=-10, le=10)] = -1.5  # of each valve's opening
    # The ±10 at an episode's end would drown the shaping's hundredths in the errors of the value network.
    reward_clip: Annotated[float, Field(gt=0, le=1e9)] = 1.0
    checkpoint_steps: Annotated[int, Field(ge=1)] = 2**16
    validation_episodes: Annotated[int, Field(ge=1, le=10_000)] = 512

    def with_steps(self, steps: int | None) -> "Recipe":
        if steps is None:
            return self
        return self.model_copy(update={"steps": whole_number("--steps", steps, 1, MAX_STEPS)})


RECIPES = {
    "Bandit/Approach-v0": Recipe(steps=1_500_000),
    "Bandit/Dock-v0": Recipe(steps=10_000_000, checkpoint_steps=2**20),
}
