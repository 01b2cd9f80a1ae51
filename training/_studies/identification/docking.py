"""The thruster models in closed loop: each chooses the baseline's valves on the same episodes of Dock."""

import time
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bandit_gym._compute.blocks import gather
from bandit_gym._config.files import load_config, with_thruster_model
from bandit_gym._config.navigators import TRUTH
from bandit_gym._config.thruster_model import DESIGN, EXACT, THRUSTER_MODELS
from bandit_gym._flight.thruster_effects import FiringSamples, supply_share, units_of
from bandit_gym._physics.valve_masks import to_valves
from bandit_gym._physics.valves import supply_left
from bandit_gym._sim.simulator import Simulator
from bandit_gym._stages.exact_thrusters import true_effects
from bandit_gym._stages.learned_effects import thruster_effects
from bandit_gym.config import Config

from ....agents import make_agent
from ..._evaluation.episodes import Episodes, fly_episodes
from ..._evaluation.statistics import PRODUCT, Estimate, compare, rate
from .firings import Floats

LABELS = {DESIGN: "design", "blr": "BLR", "gp": "GP", EXACT: "exact plant"}
EPISODES_A_SEED = 10
BEND_TIME = 20.0  # s
SPAN_ENDS = BEND_TIME * 2.0 ** np.arange(-5.0, 3.0)  # s, of the spans over which prediction errors are pooled
FEWEST_PAIRS = 10  # for a ratio of costs
MARGIN = 0.02  # of the cost, within which two models are alike
_ENV_ID = "Bandit/Dock-v0"
_DENSE_STEPS, _STRIDE = 50, 11  # each of the first steps is scored, and then a few that do not beat with the camera


class DockingCondition(NamedTuple):
    world: str
    navigation: str
    settings: dict[str, Any]  # of the config
    prior: str = DESIGN  # of the models that learn

    @property
    def place(self) -> str:
        return "the true state" if self.navigation == TRUTH else self.navigation

    def config(self, model: str) -> Config:
        table = {"kind": model} | ({"prior": self.prior} if model in THRUSTER_MODELS else {})
        return with_thruster_model(load_config(self.settings, self.navigation), table)


class Probe:
    """It scores a model's prediction of the sets that fire, before the model learns from them, and times its update."""

    def __init__(self) -> None:
        self._squares, self._counts = np.zeros((2, len(SPAN_ENDS)))
        self._updates: list[tuple[float, int]] = []  # seconds and firings

    def errors(self) -> Floats:
        """Return the RMS error of Δv and Δω in each span, in mean firings, or NaN where nothing fired."""
        return np.sqrt(self._squares / np.where(self._counts > 0, self._counts, np.nan))

    def late_error(self) -> float | None:
        """Return that error from twice `BEND_TIME` on, when every model has had time to learn."""
        late = SPAN_ENDS > 2 * BEND_TIME
        return float(np.sqrt(self._squares[late].sum() / count)) if (count := self._counts[late].sum()) else None

    def update_time(self) -> float | None:
        """Return the processor time for each firing, without the first update, which may compile."""
        seconds, firings = np.reshape(self._updates[1:], (-1, 2)).sum(axis=0)
        return float(seconds / firings) if firings else None

    def attach(self, simulator: Simulator) -> None:
        self._simulator, self._steps = simulator, 0
        if simulator.config.thruster_model.kind in THRUSTER_MODELS:
            self._update, simulator.thrusters.update = simulator.thrusters.update, self._timed_update
        simulator.after_step = self._after_step

    def _timed_update(self, firings: FiringSamples) -> None:
        started = time.process_time()
        self._update(firings)
        self._updates.append((time.process_time() - started, len(firings.envs)))

    def _after_step(self, _: Floats) -> None:
        if self._is_scored():
            self._score()
        self._steps += 1
        if self._is_scored():
            self._believed = thruster_effects(self._simulator)

    def _is_scored(self) -> bool:
        """The first step is not, since a fault at time 0 strikes within it."""
        sampled = self._steps < _DENSE_STEPS or self._steps % _STRIDE == 0
        return sampled and 0 < self._steps * self._simulator.config.step < SPAN_ENDS[-1]

    def _score(self) -> None:
        simulator, config = self._simulator, self._simulator.config
        commands = gather(simulator.drones, "command", simulator.size)
        if not len(envs := np.flatnonzero((commands > 0) & (simulator.outcomes == 0))):
            return
        valves = to_valves(commands[envs], config.vehicle.valve_count)
        count = valves.sum(axis=1)
        with_two, with_four = self._believed.supply[envs].T
        share = supply_share(with_two, with_four, count)
        predicted = np.einsum("n,nk,nkj->nj", share, valves, self._believed.mean[envs])
        true_share = supply_left(config.errors.droop, count - 1)
        true = np.einsum("n,nk,nkj->nj", true_share, valves, true_effects(simulator, envs))
        span = np.searchsorted(SPAN_ENDS, self._steps * config.step, side="right")
        self._squares[span] += (((predicted - true) / units_of(config.vehicle)) ** 2).sum()
        self._counts[span] += len(envs)


@dataclass(frozen=True)
class DockingResult:
    """The episodes and the probe of each model under one condition."""

    condition: DockingCondition
    flown: dict[str, Episodes]
    probes: dict[str, Probe]
    healthy: Episodes  # of the design, on the same navigator

    def success(self, model: str) -> Estimate:
        docked = self.flown[model]["is_success"]
        return rate(int(docked.sum()), len(docked))

    @cached_property
    def costs(self) -> dict[str, Estimate]:
        """Each model's time × firings, over the healthy design's."""
        return {model: _cost_ratio(flown, self.healthy) for model, flown in self.flown.items()}

    @cached_property
    def leaders(self) -> list[str]:
        """The models that no other beats. The exact plant takes no part, since no real drone has it."""
        rivals = {model: flown for model, flown in self.flown.items() if model != EXACT}
        return [a for a in rivals if not any(beats(rivals[b], rivals[a]) for b in rivals if b != a)]

    def to_dict(self) -> dict[str, Any]:
        models = {
            model: {
                "success_rate": self.success(model),
                "cost_ratio": self.costs[model],
                "prediction_error": probe.errors(),
                "late_prediction_error": probe.late_error(),
                "update_time_s": probe.update_time(),
            }
            for model, probe in self.probes.items()
        }
        seeds = {"first_seed": self.healthy["seed"].item(0), "episodes": len(self.healthy["seed"])}
        return self.condition._asdict() | seeds | {"span_ends_s": SPAN_ENDS, "models": models, "leaders": self.leaders}


def fly_models(condition: DockingCondition, seeds: range) -> DockingResult:
    """Fly `EPISODES_A_SEED` episodes for each seed with each model that the condition's navigator allows."""
    probes = {model: Probe() for model in LABELS if model != EXACT or condition.navigation == TRUTH}
    flown = {model: _fly(condition.config(model), seeds, probe) for model, probe in probes.items()}
    return DockingResult(condition, flown, probes, _healthy(condition.navigation, seeds))


def beats(mine: Episodes, theirs: Episodes) -> bool:
    """Return whether the first docks more often by McNemar's exact test, or else as often for clearly less."""
    won = int((mine["is_success"] & ~theirs["is_success"]).sum())
    lost = int((theirs["is_success"] & ~mine["is_success"]).sum())
    if won + lost and stats.binomtest(won, won + lost).pvalue < 0.05:
        return won > lost
    highest = _cost_ratio(mine, theirs)["high"]
    return highest is not None and highest < 1 - MARGIN


def _cost_ratio(flown: Episodes, reference: Episodes) -> Estimate:
    paired = compare(flown, reference)
    return (
        paired["ratio"][PRODUCT]
        if paired["both_succeed"] >= FEWEST_PAIRS
        else Estimate(value=None, low=None, high=None)
    )


@lru_cache(maxsize=2)
def _healthy(navigation: str, seeds: range) -> Episodes:
    return _fly(load_config(None, navigation), seeds, Probe())


def _fly(config: Config, seeds: range, probe: Probe) -> Episodes:
    def baseline(env: Any, seed: int) -> Any:
        probe.attach(env._simulator)
        return make_agent("potential", env, seed)

    return fly_episodes(_ENV_ID, baseline, config, EPISODES_A_SEED * seeds.start, EPISODES_A_SEED * len(seeds))
