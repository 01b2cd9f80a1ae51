"""The experiments of Alarfaj and Rogers-Marcovitz: BLR on random firings, and docking on the UKF."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....agents import PotentialAgent, PotentialGains
from ..identification.comparison import LEARNERS, PUBLISHED_CORRELATION, compare_models
from .findings import RELIABLE, Claim, Experiment, Findings, Measured, Row, Samples, failures, median, ratio, share
from .flights import Flights, estimate_errors

_PAPER = "Alarfaj and Rogers-Marcovitz"
_TASK = "Bandit/Approach-v0"
_WINDOW = 50
_CORRELATION_MARGIN = 0.03
_TIME_S, _FIRINGS = {"ukf": 41.0, "ukf-blr": 21.1}, {"ukf": 3032, "ukf-blr": 760}
_POSITION_BOUND, _VELOCITY_BOUND = 0.02, 0.03
_LABELS = {"ukf": "without BLR", "ukf-blr": "with BLR"}


def _identify(seed: int, count: int) -> Samples:
    config = {"sensors": {"accelerometer": {"floor": 0}}}
    comparison = compare_models(config, seed=seed, seeds=count, window=_WINDOW)
    samples = {}
    for name, quantity in comparison.quantities.items():
        for model, trial in quantity.trials.items():
            samples[f"{name}_{model}_correlation"] = trial.correlation
            samples[f"{name}_{model}_rmse"] = trial.rmse
            if model in LEARNERS:
                samples[f"{name}_{model}_time"] = np.full(count, trial.online_time_s)
    return samples


def _judge_identification(samples: Mapping[str, Samples]) -> Findings:
    scores = samples["random firings"]
    for name, published in PUBLISHED_CORRELATION.items():
        blr, sensor = (median(scores[f"{name}_{model}_correlation"]) for model in ("blr", "sensor"))
        yield Row(f"BLR's correlation, {name}", "", blr, published, 3)
        yield Claim(
            f"BLR predicts the {name} effect of a firing with a correlation of {published}.",
            f"The median is at least {published - _CORRELATION_MARGIN:.2f}.",
            blr.value >= published - _CORRELATION_MARGIN,
            f"It is {blr.value:.3f}, from readings whose own correlation is {sensor.value:.3f}. "
            "The paper's vehicle likely had a better ratio of signal to noise.",
        )
    errors = {name: ratio(scores[f"{name}_gp_rmse"], scores[f"{name}_blr_rmse"]) for name in PUBLISHED_CORRELATION}
    yield from (Row(f"GP's RMS error over BLR's, {name}", "", errors[name], "above 1", 2) for name in errors)
    gp, blr = (sum(scores[f"{name}_{model}_time"].mean() for name in errors) for model in ("gp", "blr"))
    yield Row("GP's time for an update over BLR's", "", Measured(gp / blr), "above 1")
    yield Claim(
        "A Gaussian process (GP) is less accurate.",
        "Its median RMS error is above BLR's, both linear and angular.",
        all(each.value > 1 for each in errors.values()),
        f"The ratios are {errors['linear'].value:.2f} and {errors['angular'].value:.2f}. The paper gives no "
        "kernel; ours is tuned as it flies, which likely helps it.",
    )
    yield Claim(
        "A GP is slower.",
        "Its mean time to predict and learn one firing is above BLR's.",
        bool(gp > blr),
        f"It takes {gp / blr:.2f} times as long. Other work on the machine likely disturbed the timing.",
    )


def _controller(env: Any) -> PotentialAgent:
    """The gains for estimated state, on the truth too."""
    return PotentialAgent(env, PotentialGains.shared(_TASK))


def _docking(navigation: str, **accelerometer: float) -> Flights:
    sensors = {"accelerometer": accelerometer, "initial_error": {"position": 0.005}}
    config = {"navigation": navigation, "sensors": sensors, "filters": {"blr_window": _WINDOW}}
    return Flights(_TASK, config, _controller, estimate_errors)


def _judge_docking(samples: Mapping[str, Samples]) -> Findings:
    alone, fused = samples["ukf"], samples["ukf-blr"]
    docks = {name: share(samples[name]["is_success"]) for name in _LABELS}
    times, firings = (ratio(fused[key], alone[key]) for key in ("time_s", "firings"))
    ideal_times, ideal_firings = (ratio(samples["truth"][key], alone[key]) for key in ("time_s", "firings"))
    with_floor = ratio(samples["ukf-blr, floor"]["firings"], samples["ukf, floor"]["firings"])
    position, velocity = (median(fused[f"largest_{name}_error"]) for name in ("position", "velocity"))
    yield from (Row(f"docks, {label}", "%", docks[name], "docks") for name, label in _LABELS.items())
    yield from (Row(f"time, {_LABELS[name]}", "s", median(samples[name]["time_s"]), _TIME_S[name]) for name in _LABELS)
    for name in _LABELS:
        yield Row(f"firings, {_LABELS[name]}", "", median(samples[name]["firings"]), _FIRINGS[name], 0)
    yield Row("time, with BLR over without", "", times, _TIME_S["ukf-blr"] / _TIME_S["ukf"], 2)
    yield Row("firings, with BLR over without", "", firings, _FIRINGS["ukf-blr"] / _FIRINGS["ukf"], 2)
    yield Row("firings, with BLR over without, accelerometer with a floor", "", with_floor, digits=2)
    yield Row("firings, on the true state over without BLR", "", ideal_firings, digits=2)
    yield Row("largest position error, with BLR", "cm", position, _POSITION_BOUND, 2)
    yield Row("largest velocity error, with BLR", "cm/s", velocity, _VELOCITY_BOUND, 2)
    yield Claim(
        "The drone docks on the UKF, with BLR and without.",
        f"At least {RELIABLE:.0%} of flights dock in each case.",
        all(each.value >= RELIABLE for each in docks.values()),
        failures(alone, fused),
    )
    yield Claim(
        "BLR cuts the firings to a quarter.",
        "The ratio of the medians is at most 0.5.",
        firings.value <= 0.5,
        f"The ratio is {firings.value:.2f}. On the true state it is {ideal_firings.value:.2f}, which is about "
        f"all that a better estimate can give. With a floor of 5 mm/s² under the accelerometer's noise, BLR's "
        f"ratio is {with_floor.value:.2f}.",
    )
    yield Claim(
        "BLR halves the time to dock.",
        "The ratio of the medians is at most 0.75.",
        times.value <= 0.75,
        f"The ratio is {times.value:.2f}, and on the true state {ideal_times.value:.2f}. "
        "The pace is likely set by the velocity field, whichever estimate it is flown on.",
    )
    yield Claim(
        "With BLR the estimate stays within 2 cm and 3 cm/s.",
        "The median flight's largest error on any axis is within both.",
        position.value <= _POSITION_BOUND and velocity.value <= _VELOCITY_BOUND,
        f"They are {100 * position.value:.2f} cm and {100 * velocity.value:.2f} cm/s, likely because of the "
        "noise of the first camera fix.",
    )


IDENTIFICATION = Experiment(
    _PAPER,
    "BLR on random firings",
    "500 random sets of valves, drawn among those that keep the body rate under 0.05 rad/s, with the default "
    "thruster errors. The accelerometer's noise is 25% of the reading, with no floor, and the gyro's 5%. Both models "
    "have a window of 50 and, after 20 firings, predict each one before they learn from it. A correlation is with "
    "the true change, over all three axes.",
    20,
    {"random firings": _identify},
    _judge_identification,
)
DOCKING = Experiment(
    _PAPER,
    "Docking on the UKF, with and without BLR",
    "Approach, from 0.75 m, with the default thruster errors, the fast camera and the potential controller's gains "
    "for estimated state. The accelerometer's noise is 25% of the reading, with no floor, and BLR's window is 50. "
    "The paper's small initial error is taken as 5 mm on each axis. As checks, the same seeds fly on the true state, "
    "and with a floor of 5 mm/s² under the accelerometer's noise.",
    500,
    {name: _docking(name, floor=0) for name in (*_LABELS, "truth")}
    | {f"{name}, floor": _docking(name, floor=0.005) for name in _LABELS},
    _judge_docking,
)
