"""The settings of a training run, and those for each task."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from bandit_gym._errors import whole_number

from ._task_profiles import scaled_episodes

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

    def for_drones(self, drones: int) -> "Recipe":
        """With whole swarms in the batch, as many minibatches in a rollout, and fewer validations of a large swarm."""
        n_envs = drones * max(round(self.n_envs / drones), 1)
        changes = {
            "n_envs": n_envs,
            "batch_size": max(self.batch_size * n_envs // self.n_envs, 2),
            "validation_episodes": scaled_episodes(self.validation_episodes, drones),
        }
        return self.model_copy(update=changes)


RECIPES = {
    "Bandit/Approach-v0": Recipe(steps=1_500_000),
    "Bandit/Dock-v0": Recipe(steps=10_000_000, checkpoint_steps=2**20),
    # Starting points: Dock's settings, not tuned. Episodes are long, so validation is small and rare.
    "Bandit/Sortie-v0": Recipe(steps=20_000_000, checkpoint_steps=2**21, validation_episodes=64),
    "Bandit/Hold-v0": Recipe(steps=10_000_000, checkpoint_steps=2**20, validation_episodes=64),
    "Bandit/Standoff-v0": Recipe(steps=10_000_000, checkpoint_steps=2**21, validation_episodes=16),
    "Bandit/Inspect-v0": Recipe(steps=30_000_000, checkpoint_steps=2**22, validation_episodes=16),
    "Bandit/Deploy-v0": Recipe(steps=20_000_000, checkpoint_steps=2**22, validation_episodes=4),
    "Bandit/Rendezvous-v0": Recipe(steps=50_000_000, checkpoint_steps=2**23, validation_episodes=4),
    "Bandit/Recon-v0": Recipe(steps=100_000_000, checkpoint_steps=2**23, validation_episodes=4),
}
