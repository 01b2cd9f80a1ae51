"""Neubauer's experiments with six drones: deployment and rendezvous, and the reconnaissance."""

from collections.abc import Mapping

from bandit_gym.config import Orbit

from .findings import RELIABLE, Claim, Experiment, Finding, Measured, Row, Samples, failures, median, share, succeeded
from .flights import Flights, PhaseCosts
from .neubauer import PAPER, controller

_MANOEUVRES = {"deployment": 0.2823, "rendezvous": 0.3294}  # m/s
_PHASES = {"deploy": 0.3671, "rendezvous": 0.7812, "return": 0.7903, "dock": 0.3081}
_TOTAL = 2.2466
_HIGH_ORBIT = Orbit(radius=7_378e3)  # 1,000 km up
_TARGET_DISTANCE = 100  # m
_SHARED_SETUP = (
    "Six drones with the default thruster errors leave the dock in turn, and fly Neubauer's controller on the true "
    "state with μ_H = 3 cm/s. Its inter-vehicle potential has a finite reach here, and pushes mostly across the line "
    "to the goal. Δv is the mean over the drones, in the missions that succeed."
)


def _manoeuvre(env_id: str) -> Flights:
    return Flights(env_id, {"orbit": {"radius": _HIGH_ORBIT.radius}, "task": {"tolerance": 0.5}}, controller(0.5, 10))


def _delta_v(piece: Samples) -> Measured:
    return median(piece["delta_v"][succeeded(piece)].mean(axis=1))


def _completion(statement: str, *pieces: Samples) -> Claim:
    reliable = all(succeeded(piece).mean() >= RELIABLE for piece in pieces)
    collided = any((piece["outcome"] == "collided").any() for piece in pieces)
    rule = f"At least {RELIABLE:.0%} of missions succeed, and no drone collides."
    return Claim(statement, rule, bool(reliable and not collided), failures(*pieces))


def _judge_manoeuvres(samples: Mapping[str, Samples]) -> Finding:
    rows, claims = [], [_completion("A swarm deploys, and meets a target.", *samples.values())]
    coriolis = 2 * _HIGH_ORBIT.rate * _TARGET_DISTANCE
    reasons = {
        "deployment": "The paper's swarm likely differs in size or distance.",
        "rendezvous": f"A straight path of {_TARGET_DISTANCE} m along the track takes a net {coriolis:.2f} m/s against "
        "the Coriolis force alone, and valves canted as ours are spend about √3 times that. The paper's target was "
        "likely nearer, since its own rendezvous over 100 m, at 400 km, took "
        f"{_PHASES['rendezvous']:.3f} m/s.",
    }
    for name, published in _MANOEUVRES.items():
        delta_v = _delta_v(samples[name])
        rows += [
            Row(f"succeeds, {name}", "%", share(succeeded(samples[name])), "succeeds"),
            Row(f"Δv, {name}", "m/s", delta_v, published, 3),
        ]
        claims.append(
            Claim(
                f"{published:.3f} m/s a drone is enough for the {name}.",
                "The median is not above that.",
                delta_v.value <= published,
                f"It is {delta_v.value:.3f} m/s. {reasons[name]}",
                better=delta_v.value < published / 2,
            )
        )
    return Finding(rows, claims)


def _judge_reconnaissance(samples: Mapping[str, Samples]) -> Finding:
    piece = samples["reconnaissance"]
    done, total = succeeded(piece), _delta_v(piece)
    phases = dict(zip(_PHASES, map(median, piece["phase_delta_v"][done].mean(axis=1).T), strict=True))
    rows = [
        Row("succeeds", "%", share(done), "succeeds"),
        *(Row(f"Δv, {name}", "m/s", phases[name], published, 3) for name, published in _PHASES.items()),
        Row("Δv, in all", "m/s", total, _TOTAL, 3),
        Row("time", "h", median(piece["time_s"][done, 0]), digits=2),
    ]
    dearest = max(_PHASES, key=lambda name: phases[name].value - _PHASES[name])
    cost = Claim(
        f"{_TOTAL:.3f} m/s a drone is enough.",
        "The median is not above that.",
        total.value <= _TOTAL,
        f"It is {total.value:.3f} m/s. The phase most above the paper's is {dearest}, at {phases[dearest].value:.3f}.",
        better=total.value < _TOTAL / 2,
    )
    return Finding(rows, [_completion("Six drones deploy, visit a target, return and dock.", piece), cost])


MANOEUVRES = Experiment(
    PAPER,
    "A swarm's deployment and rendezvous",
    "At 1,000 km, with gains computed from 0.5 m and 10°. Each mission starts on the dock, and ends when all drones "
    "have been 2 ± 0.5 m from the host, or from a target 100 m along the track, and 1 m apart for 60 s. The paper "
    f"gives neither the swarm's size nor these distances. {_SHARED_SETUP}",
    50,
    {"deployment": _manoeuvre("Bandit/Deploy-v0"), "rendezvous": _manoeuvre("Bandit/Rendezvous-v0")},
    _judge_manoeuvres,
)
RECONNAISSANCE = Experiment(
    PAPER,
    "Reconnaissance by six drones",
    "At 400 km, with gains computed from 0.25 m and 15°, within 4 h. The swarm goes on station around the host, a "
    "target 100 m along the track and the host again, and then docks in turn. A phase ends when all drones have been "
    f"2 ± 0.25 m from its centre and 1 m apart for 60 s. {_SHARED_SETUP}",
    50,
    {"reconnaissance": Flights("Bandit/Recon-v0", {}, controller(0.25, 15), PhaseCosts)},
    _judge_reconnaissance,
)
