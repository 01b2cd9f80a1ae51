"""An evolution strategy with mirrored pairs (Salimans et al., 2017), on the benchmark's own cost. It needs no torch.

Both candidates of a pair fly the same episodes, so their difference is that of the policies and not of the worlds.
"""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import Singles
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import store3, transposed_matvec, vec3
from bandit_gym._config.files import load_config, merged
from bandit_gym._flight.actions import GUIDED, action_width
from bandit_gym._flight.guidance import ATTITUDE_SIZE
from bandit_gym._physics.outcomes import SUCCESSES
from bandit_gym._stages.observation import layout_of
from bandit_gym.tasks._registry import TASKS, profile

from ...agents._policy.network import GUIDED_OUTPUTS, OPENINGS, Policy
from .._evaluation.seeds import training_seed
from .._evaluation.setup import EnvSetup
from .learner import Arrays, Board, PolicyLearner, Progress, trained_policy
from .phases import Phase, Trusted, interface_of
from .recipes import Recipe

_FIRST_WEIGHTS = 0.3  # σ of the first layer's
_FIRST_BIAS = -0.1  # of each valve, which so is shut more often than open
_MOMENTUM, _MEMORY = 0.8, 0.99  # Adam's two β
_LAST_NOISE, _LAST_RATE = 0.25, 0.07  # of those at the start
_FIRST_FAILURE_COST = 0.6  # any more, and a policy that cannot yet succeed learns to stay away
_PER_REWARD = 0.4  # of cost, for what a failure earns less than its mirror image
_SPARE_FIRINGS = 5  # so that the logarithm does not pay for doing nothing
_CLIP = 3.0  # σ of the pairs' differences
_PATIENCE = 2.4  # times the median success, after which a flight is cut short


class Flown(NamedTuple):
    """Each but the last has a row for each candidate, and a column for each of its episodes."""

    success: NDArray[np.bool_]
    steps: Ints
    firings: Floats  # for a swarm, this and the return are means over its drones
    returns: Floats
    nonzero: NDArray[np.bool_]  # for each input, whether it ever was


def fly_population(
    setup: EnvSetup, sizes: Sequence[int], turns: bool, weights: Floats, seeds: NDArray[np.uint64], most_steps: int
) -> Flown:
    """Fly each row of `weights` on its row of `seeds`, the same in any batch. `sizes` start with the inputs."""
    simulator = setup.batch(seeds.size)._simulator
    simulator.max_steps = min(simulator.max_steps, most_steps)
    simulator.reset(simulator.everyone, seeds.repeat(setup.drones).tolist())
    outputs, returns = np.zeros((simulator.size, sizes[-1])), np.zeros(simulator.size)
    layers, work, nonzero = np.array(sizes), np.empty((2, max(sizes))), np.zeros(sizes[0], np.bool_)
    while not simulator.outcomes.all():
        _forward(layers, turns, weights, simulator.observe(), simulator.outcomes, work, outputs, nonzero)
        returns += simulator.step(outputs if simulator.action_type in GUIDED else (outputs > 0).view(np.int8))[0]
    success = np.isin(simulator.outcomes, list(SUCCESSES)).reshape(*seeds.shape, -1).all(axis=2)
    steps, firings, returns = (
        each.reshape(*seeds.shape, -1) for each in (simulator.truth("steps"), simulator.truth("firings"), returns)
    )
    return Flown(success, steps[..., 0], firings.mean(axis=2), returns.mean(axis=2), nonzero)  # pyright: ignore[reportArgumentType]


@kernel
def _forward(
    sizes: Ints,
    turns: bool,
    weights: Floats,
    observations: Singles,
    outcomes: NDArray[np.int8],
    work: Floats,
    outputs: Floats,
    nonzero: NDArray[np.bool_],
) -> None:
    """Each layer's weights are stored input by input, and then its biases."""
    rows_each = len(observations) // len(weights)
    for row in range(len(observations)):
        if outcomes[row]:
            continue
        x, y, own = work[0], work[1], weights[row // rows_each]
        for j in range(sizes[0]):
            x[j] = observations[row, j]
            nonzero[j] |= x[j] != 0.0
        for layer in range(1, len(sizes)):
            inputs, width = sizes[layer - 1], sizes[layer]
            if turns and layer == len(sizes) - 1:
                axes = observations[row, sizes[0] - 9 :]
                for j in range(0, inputs, 3):
                    store3(x[j:], transposed_matvec((vec3(axes), vec3(axes[3:]), vec3(axes[6:])), vec3(x[j:])))
            for k in range(width):
                y[k] = own[inputs * width + k]
            for j in range(inputs):
                line = own[j * width :]
                for k in range(width):
                    y[k] += x[j] * line[k]
            own = own[(inputs + 1) * width :]
            for k in range(width):
                x[k] = 1.0 - 2.0 / (1.0 + math.exp(2.0 * y[k])) if layer < len(sizes) - 1 else y[k]
        for k in range(sizes[-1]):
            outputs[row, k] = x[k]


class Evolution(PolicyLearner):
    def __init__(self, recipe: Recipe, phase: Phase, seed: int, trusted: Trusted) -> None:
        self._recipe, self._seed, self._trusted = recipe, seed, trusted
        self._config = phase.config
        self._layout = layout = layout_of(phase.env_id, phase.config, recipe.observation_type or "estimate")
        self._output, width = OPENINGS, phase.config.vehicle.valve_count
        if recipe.actions in GUIDED:
            self._output, width = GUIDED_OUTPUTS[recipe.actions], action_width(recipe.actions, phase.config.guidance)
        self._sizes = [layout.size, *recipe.layers, width]
        self._weights = np.zeros(sum((a + 1) * b for a, b in itertools.pairwise(self._sizes)))
        rng, (first, *hidden, last) = np.random.default_rng([seed, 0]), self._layers(self._weights)
        first[: layout["goal_kind"].start] = rng.normal(0, _FIRST_WEIGHTS, first[: layout["goal_kind"].start].shape)
        for layer in hidden:
            layer[:-1] = rng.normal(0, 1 / math.sqrt(len(layer)), layer[:-1].shape)
        if self._output == OPENINGS:  # with zeros here, no change of an earlier layer would have any effect
            last[:-1] = rng.normal(0, _FIRST_WEIGHTS, last[:-1].shape)
            last[-1] = _FIRST_BIAS
        self._moments = np.zeros((2, len(self._weights)))
        self._nonzero = np.arange(layout.size) < layout["goal_kind"].start  # the inputs whose weights are searched
        self._generation, self._patience, self._success = 0, 2**40, 0.0

    def policy(self) -> Policy:
        layers = [
            (layer[:-1].T.astype(np.float32), layer[-1].astype(np.float32)) for layer in self._layers(self._weights)
        ]
        return trained_policy(layers, self._output, self._recipe, self._config, self._layout)

    def adopt(self, policy: Policy) -> None:
        for layer, (weights, biases) in zip(self._layers(self._weights), policy.layers, strict=True):
            layer[:] = np.vstack([weights.T, biases])

    def state(self) -> Arrays:
        counts = np.array([self._generation, self._patience, self._success])
        return {"weights": self._weights, "moments": self._moments, "nonzero": self._nonzero, "counts": counts}

    def restore(self, arrays: Arrays) -> None:
        self._weights[:], self._moments[:], self._nonzero[:] = (
            arrays[key] for key in ("weights", "moments", "nonzero")
        )
        generation, patience, self._success = arrays["counts"].tolist()
        self._generation, self._patience = int(generation), int(patience)

    def enter(self, phase: Phase, done: int, seed: int, board: Board) -> None:
        self._done, self._board = done, board
        self._config = self._config.model_copy(update={"guidance": phase.config.guidance})
        task = TASKS[phase.env_id]
        # Only failures are told apart by the reward: by their progress, their waypoints, and how long they stayed.
        unpaid = {"success": 0, "failure": 0, "firing": 0} | (
            {} if task.reward_weights.get("time", 1) < 0 else {"second": 0}
        )
        config = load_config(merged(phase.config.model_dump(), {"reward": unpaid}))
        self._setup = EnvSetup(phase.env_id, config, interface_of(self._recipe, self._trusted))

    def learn(self, steps: int, progress: Progress) -> int:
        end, interval = self._done + steps, self._recipe.decision_interval or 1
        while self._done < end:
            flown = self._evolve()
            self._done += int(np.ceil(flown.steps / interval).sum()) * self._setup.drones
            self._board.record("rollout/success_rate", flown.success.mean())
            self._board.record("rollout/time_s", self._setup.config.vehicle._seconds(flown.steps.mean()))
            self._board.record("rollout/firings", flown.firings.mean())
            self._board.dump(self._done)
            progress(self._done, flown.success.ravel().tolist())
        return self._done

    def _evolve(self) -> Flown:
        recipe, self._generation = self._recipe, self._generation + 1
        rng, left = np.random.default_rng([self._seed, self._generation]), max(1 - self._done / recipe.total_steps, 0)
        noise = rng.normal(size=(recipe.pairs, len(self._weights))) * self._searched()
        spread = recipe.noise * (_LAST_NOISE + (1 - _LAST_NOISE) * left**2)
        seeds = training_seed(self._seed, 0) + rng.integers(
            2**29, size=(recipe.pairs, recipe.pair_episodes), dtype=np.uint64
        )
        flown = self._fly(self._weights + spread * np.vstack([noise, -noise]), np.vstack([seeds, seeds]))
        up, down = self._costs(flown, left).reshape(2, recipe.pairs, -1).mean(axis=2)
        gains = (down - up) / max(math.sqrt(np.mean((down - up) ** 2)), 1e-12)
        gradient, (mean, square) = np.einsum("i,ij->j", gains.clip(-_CLIP, _CLIP), noise), self._moments
        mean += (1 - _MOMENTUM) * (gradient - mean)
        square += (1 - _MEMORY) * (gradient**2 - square)
        size = np.sqrt(square / (1 - _MEMORY**self._generation)) + 1e-8
        self._weights += recipe.learning_rate * (_LAST_RATE + (1 - _LAST_RATE) * left**2) * mean / size
        self._nonzero |= flown.nonzero
        self._success = float(flown.success.mean())
        timed = profile(self._setup.task).has_curve and self._success > 0.5
        self._patience = int(_PATIENCE * np.median(flown.steps[flown.success])) if timed else 2**40
        return flown

    def _costs(self, flown: Flown, left: float) -> Floats:
        """The logarithm of time × firings on a task that only docks, and of the firings on any other."""
        failed, steps = ~flown.success, flown.steps
        spent = np.log(flown.firings + _SPARE_FIRINGS)
        if profile(self._setup.task).has_curve:
            spent += np.log(np.where(failed, np.maximum(steps, np.median(steps)), steps))
        shortfall = np.maximum(np.roll(flown.returns, len(steps) // 2, axis=0) - flown.returns, 0.0)
        failure = _FIRST_FAILURE_COST * left + self._recipe.failure_cost * (1 - left)
        return failed * (failure + _PER_REWARD * shortfall) + min(self._success + 0.1, 1.0) * spent

    def _fly(self, weights: Floats, seeds: NDArray[np.uint64]) -> Flown:
        campaign = self._trusted.campaign
        shares = np.array_split(np.arange(len(weights)), min(campaign.width, len(weights)))
        jobs = [
            partial(
                fly_population, self._setup, self._sizes, self._recipe.turns, weights[own], seeds[own], self._patience
            )
            for own in shares
        ]
        parts = dict(campaign.as_finished(dict(enumerate(jobs)), self._setup.needs()))
        *columns, nonzero = zip(*(parts[index] for index in range(len(jobs))), strict=True)
        return Flown(*map(np.concatenate, columns), np.any(nonzero, axis=0))  # pyright: ignore[reportArgumentType, reportCallIssue]

    def _searched(self) -> Floats:
        """A weight that has no effect yet would only wander, and do harm in the world where it has one."""
        first, *_ = self._layers(searched := np.ones(len(self._weights)))
        first[:-1][~self._nonzero] = 0.0
        if self._recipe.turns:  # the attitude reaches the valves only through the last layer
            first[-1 - ATTITUDE_SIZE : -1] = 0.0
        return searched

    def _layers(self, weights: Floats) -> list[Floats]:
        """Views, each with a row for each input and a last one for the biases."""
        shapes = [(a + 1, b) for a, b in itertools.pairwise(self._sizes)]
        parts = np.split(weights, np.cumsum([a * b for a, b in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
