"""Cloning an agent by DAgger: the student flies, and learns the valves that the teacher would have opened."""

import itertools
import math
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from bandit_gym._envs.vector import BanditVectorEnv
from bandit_gym._stages.battery import CHARGE
from bandit_gym._stages.observation import layout_of

from ...agents._policy.network import Policy
from .._evaluation.setup import EnvSetup, Interface
from .learner import Board, Progress
from .networks import Linears, Optimizers, Tanh, TorchLearner, linears_in
from .phases import Phase, Trusted, teacher_factory
from .recipes import Recipe

_ROUNDS_PER_LOG = 16

_MOMENTUM = 0.95
_QUINTIC, _ITERATIONS = (3.4445, -4.7750, 2.0315), 5  # of the Newton-Schulz iteration
_ADAM_RMS = 0.2  # the size of Adam's usual step, so that both take one learning rate (Liu et al., 2025)


class Imitator(TorchLearner):
    """Works in rounds: `keep_every` steps of all environments, of which one is kept, and then some gradient steps."""

    def __init__(self, recipe: Recipe, phase: Phase, seed: int, trusted: Trusted) -> None:
        assert recipe.imitation is not None
        self._settings, self._n_envs, self._trusted = recipe.imitation, recipe.n_envs, trusted
        self._round_steps = recipe.n_envs * recipe.imitation.keep_every
        self.layout, self._valves = layout_of(phase.env_id, phase.config), phase.config.vehicle.valve_count
        self._centre, self._gain = self.layout.centre_and_gain()
        torch.manual_seed(seed)
        sizes = itertools.pairwise([self.layout.size, *recipe.layers, self._valves])
        modules = [module for size in sizes for module in (torch.nn.Linear(*size), Tanh())]
        self.network = torch.nn.Sequential(*modules[:-1])
        for layer in self.actor:
            torch.nn.init.orthogonal_(layer.weight)
        self.initialize(recipe.initial_log_odds)
        self.network.to(trusted.device)
        self._interval = recipe.decision_interval or 1
        # Muon fits a teacher's sharp switching better than Adam does in the same time. It is for hidden weights.
        hidden = [layer.weight for layer in self.actor[:-1]]
        rest = [self.actor[-1].weight, *(layer.bias for layer in self.actor)]
        self._optimizers = {
            "hidden": Muon(hidden),
            "rest": torch.optim.Adam(rest, betas=(0.9, 0.99), fused=True),
        }

    @property
    def actor(self) -> Linears:
        return linears_in(self.network.children())

    @property
    def optimizers(self) -> Optimizers:
        return self._optimizers

    def policy(self) -> Policy:
        layers = self.plain_layers(self._settings.sharpness)
        return Policy(layers, decision_interval=self._interval, battery=CHARGE in self.layout.fields)

    def enter(self, phase: Phase, done: int, seed: int, board: Board) -> None:
        self._done, self._board, self._rng = done, board, np.random.default_rng(seed)
        interface = Interface(decision_interval=self._interval, regressor=self._trusted.regressor)
        arguments = EnvSetup(phase.env_id, phase.config, interface).arguments()
        self._env = BanditVectorEnv(self._n_envs, phase.env_id, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
        self._teacher = teacher_factory(self._settings.teacher, self._trusted)(self._env, seed)
        self._observations, _ = self._env.reset(seed=seed)
        self._memory, self._starts = None, np.ones(self._n_envs, np.bool_)
        self._successes: deque[bool] = deque(maxlen=self._n_envs)
        size = min(self._settings.buffer_size, self._settings.steps // self._settings.keep_every + self._n_envs)
        self._buffer = _RingBuffer(size, self.layout.size, self._valves)
        # A checkpoint holds no buffer. With only the first seconds of each episode in it, the student would forget.
        while self._buffer.count < min(size, done // self._settings.keep_every):
            self._fly_round()

    def learn(self, steps: int, progress: Progress) -> int:
        end = self._done + steps
        while self._done < end:
            self._fly_round()
            self._fit()
            self._done += self._round_steps
            if self._done // self._round_steps % _ROUNDS_PER_LOG == 0:
                self._board.record("imitation/teacher_share", self._teacher_share)
                if self._successes:
                    self._board.record("rollout/success_rate", np.mean(self._successes))
                self._board.dump(self._done)
            progress(self._done, self._successes)
        return self._done

    @property
    def _teacher_share(self) -> float:
        fading = self._settings.teacher_fraction * self._settings.steps
        return 1 - self._done / fading if self._done < fading else 0.0

    def _fly_round(self) -> None:
        # The teacher flies whole environments, so that the student first sees flights that reach their goal.
        taught = int(self._teacher_share * self._n_envs)
        kept = self._rng.integers(self._settings.keep_every)  # at random, so as not to beat with the camera
        for step in range(self._settings.keep_every):
            inputs = (self._observations - self._centre) * self._gain
            valves = self._students_valves(inputs)
            if taught or step == kept or self._settings.teacher_has_memory:
                labels, self._memory = self._teacher.predict(
                    self._observations, state=self._memory, episode_start=self._starts
                )
                valves[:taught] = labels[:taught]
                if step == kept:
                    self._buffer.add(inputs, labels)
            flown = self._env._step(valves)
            self._observations, self._starts = flown.observations, flown.terminated | flown.truncated
            for summary in flown.summaries.values():
                self._successes.append(summary["is_success"])
                for key in ("time_s", "firings", "delta_v"):
                    self._board.record_mean(f"rollout/{key}", summary[key])

    @torch.no_grad()
    def _students_valves(self, inputs: NDArray[np.float32]) -> NDArray[np.int8]:
        log_odds = self.network(torch.from_numpy(inputs).to(self._trusted.device))
        probabilities = torch.sigmoid(self._settings.sharpness * log_odds).cpu().numpy()
        return (self._rng.random(probabilities.shape, np.float32) < probabilities).view(np.int8)

    def _fit(self) -> None:
        settings, optimizers = self._settings, self.optimizers.values()
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = settings.learning_rate * (1 - self._done / settings.steps)
        for _ in range(settings.gradient_steps):
            inputs, labels = (
                each.to(self._trusted.device) for each in self._buffer.sample(self._rng, settings.batch_size)
            )
            loss = torch.nn.functional.binary_cross_entropy_with_logits(self.network(inputs), labels)
            self.network.zero_grad()
            loss.backward()
            for optimizer in optimizers:
                optimizer.step()
            self._board.record_mean("imitation/loss", loss.item())


class _RingBuffer:
    """The latest standardised observations, and the teacher's valves for them."""

    def __init__(self, size: int, width: int, valves: int) -> None:
        self._inputs, self._labels = np.empty((size, width), np.float32), np.empty((size, valves), np.int8)
        self.count = 0  # of the rows ever added

    def add(self, inputs: NDArray[np.float32], labels: Any) -> None:
        rows = (self.count + np.arange(len(inputs))) % len(self._inputs)
        self._inputs[rows], self._labels[rows] = inputs, labels
        self.count += len(inputs)

    def sample(self, rng: np.random.Generator, size: int) -> tuple[torch.Tensor, torch.Tensor]:
        rows = rng.integers(min(self.count, len(self._inputs)), size=size)
        return torch.from_numpy(self._inputs.take(rows, 0)), torch.from_numpy(self._labels.take(rows, 0)).float()


class Muon(torch.optim.Optimizer):
    """Nesterov momentum, with each matrix's step made nearly orthogonal (Jordan et al., 2024).

    torch's own works in bfloat16, which is several times as slow as float32 on a processor that lacks it.
    """

    def __init__(self, matrices: Iterable[torch.Tensor]) -> None:
        super().__init__(matrices, {"lr": 1e-3})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # pyright: ignore[reportIncompatibleMethodOverride]
        (group,) = self.param_groups
        for matrix in group["params"]:
            momentum = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
            momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
            direction = _orthogonalized(matrix.grad.lerp(momentum, _MOMENTUM))
            matrix.sub_(direction, alpha=group["lr"] * _ADAM_RMS * math.sqrt(max(matrix.shape)))


def _orthogonalized(matrix: torch.Tensor) -> torch.Tensor:
    if len(matrix) > matrix.shape[1]:
        return _orthogonalized(matrix.T).T
    x, (a, b, c) = matrix / matrix.norm().clamp(min=1e-7), _QUINTIC
    for _ in range(_ITERATIONS):
        gram = x @ x.T
        x = a * x + (b * gram + c * gram @ gram) @ x
    return x
