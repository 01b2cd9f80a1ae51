"""The settings of a training run."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_serializer, model_validator

from bandit_gym._config.files import PRESETS, merged, plain
from bandit_gym._flight.actions import GUIDED
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._io.validation import Section, Whole, describe_invalid, no_truth_value
from bandit_gym.tasks._registry import checked_task_id

MAX_STEPS = 10**11
MAX_SAMPLES = 2**24  # in a rollout, a replay buffer or an imitation's buffer

_ON_POLICY, _OFF_POLICY = ("ppo", "a2c"), ("dqn", "sac")
# The keys that only some algorithms take.
_TAKEN_BY = {
    **dict.fromkeys(("n_epochs", "clip_range", "target_kl"), ("ppo",)),
    **dict.fromkeys(("n_steps", "gae_lambda", "value_learning_rate", "value_warm_up"), _ON_POLICY),
    **dict.fromkeys(("imitation", "random_vehicles", "presets", "companions", "optimizer"), _ON_POLICY),
    "initial_policy": (*_ON_POLICY, "es"),
    **dict.fromkeys(("buffer_size", "learning_starts", "train_freq", "gradient_steps", "tau"), _OFF_POLICY),
    **dict.fromkeys(("exploration_fraction", "exploration_final_eps"), ("dqn",)),
    **dict.fromkeys(("ent_coef", "value_layers", "initial_log_odds"), (*_ON_POLICY, "sac")),
    "batch_size": ("ppo", *_OFF_POLICY),
    "initial_log_std": _ON_POLICY,
    **dict.fromkeys(("n_envs", "gamma", "reward_clip", "reward_scale"), (*_ON_POLICY, *_OFF_POLICY)),
    **dict.fromkeys(("pairs", "pair_episodes", "noise", "failure_cost"), ("es",)),
}
# The first is the algorithm's default.
_ACTION_TYPES = {
    **dict.fromkeys(_ON_POLICY, ("binary", "discrete", "box", *GUIDED)),
    "dqn": ("discrete",),
    "sac": ("box",),
    "es": (*GUIDED, "binary"),
}
ALGORITHM_NAMES = tuple(_ACTION_TYPES)


def _infinity_as_text(value: Any) -> Any:
    """A run keeps its recipe as JSON, which has no number for the orbit of free space."""
    if isinstance(value, dict):
        return {key: _infinity_as_text(item) for key, item in value.items()}
    return "inf" if value == math.inf else value


_Overrides = Annotated[dict[str, Any], BeforeValidator(_infinity_as_text)]
_Number = Annotated[float, BeforeValidator(no_truth_value), Field(allow_inf_nan=False)]
_Share = Annotated[_Number, Field(ge=0, le=1)]
_Rate = Annotated[_Number, Field(gt=0, le=1)]
_Steps = Annotated[Whole, Field(ge=0, le=MAX_STEPS)]
_Samples = Annotated[Whole, Field(ge=2, le=MAX_SAMPLES)]
_Repeats = Annotated[Whole, Field(ge=1, le=4096)]
_Layers = Annotated[tuple[Annotated[Whole, Field(ge=1, le=1024)], ...], Field(min_length=1, max_length=8)]
_Name = Annotated[str, Field(min_length=1, max_length=4096)]


class OtherWorld(Section):
    """Stages and companions are other worlds than the run's. They fly as many drones, with the same observation.

    Attributes:
        task: Its task. The default is the run's.
        config: Config keys that are laid over the run's.
    """

    task: str | None = None
    config: _Overrides = Field(default_factory=dict)

    @field_validator("task")
    @classmethod
    def _names_a_task(cls, task: str | None) -> str | None:
        return None if task is None else checked_task_id(task)


class Companion(OtherWorld):
    """A companion is flown beside the run's own world.

    Attributes:
        gamma: The discount in this world. The default is the recipe's.
    """

    gamma: _Share | None = None


class CurriculumStage(OtherWorld):
    """A stage is flown before the run's own world, in its place.

    Attributes:
        steps: The number of decisions.
    """

    steps: Annotated[_Steps, Field(ge=1)]


class Imitation(CurriculumStage):
    """In DAgger (Ross, Gordon and Bagnell, 2011) the student flies, and learns what the teacher would have done.

    It lowers the binary cross-entropy of the teacher's valves over a ring buffer, by Muon in the hidden weights and by
    Adam in the rest. It goes with PPO or A2C.

    Attributes:
        teacher: Any agent that `benchmark` takes. `--teacher` replaces it.
        teacher_has_memory: If false, the teacher is asked only about the steps that it flies or labels.
        teacher_fraction: The share of the steps over which the teacher goes from flying all sub-environments to none.
        keep_every: One step in so many enters the buffer.
        buffer_size: The number of samples that the buffer holds.
        batch_size: The number of samples in a gradient step.
        gradient_steps: The number of those after each kept step.
        learning_rate: The first learning rate, which falls linearly to zero.
        sharpness: A factor on the clone's log-odds. Above 1 it dithers less.
        checkpoint_steps: The decisions between checkpoints. The default is the recipe's.
    """

    teacher: _Name = "potential"
    teacher_has_memory: bool = True
    teacher_fraction: _Share = 0.1
    keep_every: _Repeats = 4
    buffer_size: _Samples = 2**19
    batch_size: _Samples = 512
    gradient_steps: _Repeats = 4
    learning_rate: _Rate = 3e-3
    sharpness: Annotated[_Number, Field(ge=0.1, le=100)] = 1.0
    checkpoint_steps: Annotated[_Steps, Field(ge=1)] | None = None


class Recipe(Section):
    """A recipe says how to train: by imitation, a warm-up, the stages, and then `steps` on the task itself.

    All steps are decisions. Only `steps` is required, and a key that the algorithm does not take is an error.

    Attributes:
        version: The version of this format.
        description: A line for the list of recipes.
        algo: The algorithm.
        steps: The number of decisions on the task itself. It may be 0 after imitation or stages.
        emulated_share: On `joint`, the share of `steps` that is flown on `filters.emulated`, as any stages then are.
            That is several times as quick. In a world that it does not cover, all steps are on the real navigator.
        action_type: The kind of action. PPO and A2C take all, `es` takes `"velocity"`, `"twist"` and `"binary"`, and
            the others take only their own.
        observation_type: The kind of observation. The default is `"estimate"`.
        decision_interval: For how many steps an action holds. The default is 1.
        n_envs: The number of sub-environments.
        random_vehicles: So many random vehicles share `n_envs` in place of the config's, with new ones at each
            checkpoint.
        presets: The presets that fly beside those random vehicles. One that is named again has `filters.emulated`.
        layers: The sizes of the policy's hidden layers, which use tanh. With `es` on binary actions and the
            `"oriented"` observation, the last one holds vectors, which are turned into the body frame.
        value_layers: Those of the value network. The default is `layers`.
        initial_log_odds: The first log-odds of opening each valve.
        initial_log_std: The first log σ of the noise on a Box action. The default is 0.
        initial_policy: A run, a policy file or the name of a pretrained run to start from. It needs the same `layers`.
        optimizer: Adam, or SOAP, which runs Adam in the eigenbasis of each layer's gradients and needs fewer steps.
        learning_rate: The first learning rate, which falls linearly to zero over the stages and `steps`.
        value_learning_rate: That of the value network. The default is `learning_rate`.
        value_warm_up: Further steps at the start, in which only the value network learns.
        gamma: The discount. It is short on raw valves, where the shaping tells at once whether a firing helped.
        gae_lambda, ent_coef, n_steps, batch_size, n_epochs, clip_range, target_kl: As in Stable-Baselines3.
        buffer_size, learning_starts, train_freq, gradient_steps, tau: As in Stable-Baselines3.
        exploration_fraction, exploration_final_eps: As in Stable-Baselines3.
        pairs: The number of mirrored pairs of candidates in a generation.
        pair_episodes: The number of episodes that both candidates of a pair fly.
        noise: The first σ of each weight, which falls to a quarter.
        failure_cost: The price of a failure by the end, beside the logarithm of the cost.
        reward_clip: The bound on each reward. On raw valves, errors in predicting the final ±10 would drown the
            shaping.
        reward_scale: A factor on the reward, after the clip.
        checkpoint_steps: The decisions between checkpoints.
        validation_episodes: The episodes that each checkpoint flies.
        leeway: By how much a checkpoint may score below the best so far, and still be kept in its place. It keeps one
            unlucky episode from outweighing more training.
        config: The run's world. `--config` is laid over it key by key, and the other flags over that.
        imitation: The phase of imitation, if any.
        stages: The stages, in order.
        companions: The worlds that share `n_envs` equally with the run's own, or with the stage under way. The
            vehicles of a fleet take them in turn.
    """

    version: Literal[1] = 1
    description: Annotated[str, Field(max_length=1000)] = ""
    algo: Literal["ppo", "a2c", "dqn", "sac", "es"] = "ppo"
    steps: _Steps
    emulated_share: _Share = 0.0
    action_type: _Name | None = None
    observation_type: Literal["estimate", "readings", "guidance", "oriented"] | None = None
    decision_interval: Annotated[Whole, Field(ge=1, le=600)] | None = None
    n_envs: Annotated[Whole, Field(ge=1, le=2**16)] = 512
    random_vehicles: Annotated[Whole, Field(ge=1, le=256)] | None = None
    presets: Annotated[tuple[Literal[*PRESETS], ...], Field(max_length=64)] = ()  # pyright: ignore
    layers: _Layers = (64, 64)
    value_layers: _Layers | None = None
    initial_log_odds: Annotated[_Number, Field(ge=-10, le=10)] = -1.5
    initial_log_std: Annotated[_Number, Field(ge=-5, le=2)] | None = None
    initial_policy: _Name | None = None
    optimizer: Literal["adam", "soap"] = "adam"
    learning_rate: _Rate = 3e-3
    value_learning_rate: _Rate | None = None
    value_warm_up: _Steps = 0
    gamma: _Share = 0.9
    gae_lambda: _Share = 0.3
    ent_coef: _Share = 0.0
    n_steps: Annotated[_Repeats, Field(ge=2)] = 32
    batch_size: _Samples = 2048
    n_epochs: Annotated[Whole, Field(ge=1, le=100)] = 3
    clip_range: _Rate = 0.2
    target_kl: _Rate | None = None
    buffer_size: _Samples = 2**18
    learning_starts: Annotated[Whole, Field(ge=0, le=MAX_SAMPLES)] = 2**13
    train_freq: _Repeats = 1
    gradient_steps: _Repeats = 1
    tau: _Rate = 0.02
    exploration_fraction: _Rate = 0.2
    exploration_final_eps: _Share = 0.05
    pairs: _Repeats = 64
    pair_episodes: Annotated[Whole, Field(ge=1, le=128)] = 4
    noise: _Rate = 0.05
    failure_cost: Annotated[_Number, Field(ge=0, le=1000)] = 3.0
    reward_clip: Annotated[_Number, Field(gt=0, le=1e9)] = 1.0
    reward_scale: Annotated[_Number, Field(gt=0, le=1e6)] = 1.0
    checkpoint_steps: Annotated[_Steps, Field(ge=1)] = 2**16
    validation_episodes: Annotated[Whole, Field(ge=1, le=10_000)] = 512
    leeway: Annotated[_Number, Field(ge=0)] = 0.0
    config: _Overrides = Field(default_factory=dict)
    imitation: Imitation | None = None
    stages: Annotated[tuple[CurriculumStage, ...], Field(max_length=32)] = ()
    companions: Annotated[tuple[Companion, ...], Field(max_length=32)] = ()

    @field_validator("algo", mode="before")
    @classmethod
    def _in_any_case(cls, algo: Any) -> Any:
        return algo.lower() if isinstance(algo, str) else algo

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key in sorted(self.model_fields_set):
            if not self._takes(key):
                raise ValueError(f"{key} is a setting of {' and '.join(_TAKEN_BY[key])}, not of {self.algo}")
        if self.action_type not in (None, *_ACTION_TYPES[self.algo]):
            raise ValueError(
                f"action_type: {self.algo} takes {' or '.join(_ACTION_TYPES[self.algo])}, not {self.action_type!r}"
            )
        if self.imitation and (self.actions, self.observation_type or "estimate") != ("binary", "estimate"):
            raise ValueError("imitation needs binary actions and the estimate, which is what a teacher takes")
        if self.random_vehicles and not (self.actions in GUIDED and self.observation_type in ("guidance", "oriented")):
            raise ValueError('random_vehicles needs velocity or twist actions, and observation_type = "guidance"')
        if self.presets and not self.random_vehicles:
            raise ValueError("presets go with random_vehicles; to train on one preset, make it the config's base")
        if self.random_vehicles and self.n_envs % (self.random_vehicles + len(self.presets)):
            raise ValueError("n_envs should be a multiple of random_vehicles, plus the number of any presets")
        if not self.random_vehicles and self.n_envs % (1 + len(self.companions)):
            raise ValueError("n_envs should be a multiple of one more than the number of companions")
        if self.turns and self.layers[-1] % 3:
            raise ValueError("layers: the last holds vectors that are turned into the body frame, so 3 must divide it")
        if self.steps == 0 and not self._has_prelude:
            raise ValueError("steps: may be 0 only after [imitation] or [[stages]]")
        if self.algo in _ON_POLICY and self.n_envs * self.n_steps > MAX_SAMPLES:
            raise ValueError(f"n_envs × n_steps should be at most {MAX_SAMPLES:,}")
        if self.algo in _OFF_POLICY and self.buffer_size < self.learning_starts + self.n_envs:
            raise ValueError("buffer_size should be at least learning_starts + n_envs")
        return self

    @model_serializer(mode="wrap")
    def _without_the_keys_of_other_algorithms(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if self._takes(key)}

    def _takes(self, key: str) -> bool:
        return self.algo in _TAKEN_BY.get(key, (self.algo,))

    @property
    def actions(self) -> str:
        return self.action_type or _ACTION_TYPES[self.algo][0]

    @property
    def turns(self) -> bool:
        """Whether the policy's last layer is given its inputs in the body frame."""
        return (self.algo, self.actions, self.observation_type) == ("es", "binary", "oriented")

    @property
    def _has_prelude(self) -> bool:
        return bool(self.imitation or self.stages)

    @property
    def reinforcement_steps(self) -> int:
        """The steps over which the learning rate falls."""
        return sum(stage.steps for stage in self.stages) + self.steps

    @property
    def total_steps(self) -> int:
        imitation, reinforcement = self.imitation.steps if self.imitation else 0, self.reinforcement_steps
        return imitation + (self.value_warm_up + reinforcement if reinforcement else 0)

    def with_steps(self, steps: int | None) -> "Recipe":
        if steps is None:
            return self
        fewest = 0 if self._has_prelude else 1
        return self.model_copy(update={"steps": whole_number("--steps", steps, fewest, MAX_STEPS)})

    def for_drones(self, drones: int) -> "Recipe":
        """Round the batch to whole swarms, and keep the number of minibatches in a rollout."""
        if self.algo == "es":
            return self
        unit = drones * (1 if self.random_vehicles else 1 + len(self.companions))
        n_envs = unit * max(round(self.n_envs / unit), 1)
        changes = {"n_envs": n_envs}
        if self.algo == "ppo":
            changes["batch_size"] = max(self.batch_size * n_envs // self.n_envs, 2)
        return self.model_copy(update=changes)


def with_keys(recipe: Recipe, keys: Mapping[str, Any]) -> Recipe:
    """Return the recipe with these keys replaced, table by table."""
    if not keys:
        return recipe
    try:
        return Recipe.model_validate(merged(recipe.model_dump(exclude_unset=True), plain(keys)))
    except ValidationError as error:
        raise InputError(f"recipe: {describe_invalid(error, Recipe)}") from None
