"""A flight in words, for the terminal and over its figures."""

import numpy as np

from bandit_gym._config.navigators import TRUTH

from ..._reports.plotting import literal
from ..statistics import ideal_nees
from .flight import Flight
from .swarm_flight import SwarmFlight


def flight_title(flight: Flight | SwarmFlight, agent: str) -> str:
    who = f"{literal(agent)} on " if agent else ""
    navigation = "" if flight.config.navigation == TRUTH else f", navigation {flight.config.navigation}"
    swarm = f" with {_drones(flight)}" if isinstance(flight, SwarmFlight) else ""
    return f"{who}{flight.env_id}{swarm}, seed {flight.seed}{navigation}"


def describe_outcome(flight: Flight | SwarmFlight) -> str:
    summary = flight.summary
    if isinstance(flight, SwarmFlight):
        outcome, outcomes = summary["outcome"], [each["outcome"] for each in flight.drone_summaries]
        cause = f" (drone {outcomes.index(outcome)})" if len(set(outcomes)) > 1 else ""
        return (
            f"{outcome.replace('_', ' ')}{cause} after {summary['time_s']:,.1f} s: {summary['firings']:,.0f} firings "
            f"and delta-v {100 * summary['delta_v']:.1f} cm/s, as the mean of {_drones(flight)}"
        )
    contact = f", contact at {100 * summary['closing_speed']:.1f} cm/s" if summary["closing_speed"] else ""
    return (
        f"{summary['outcome'].replace('_', ' ')} after {summary['time_s']:.1f} s: "
        f"{summary['firings']:,} firings, delta-v {100 * summary['delta_v']:.1f} cm/s{contact}"
    )


def describe_errors(flight: Flight | SwarmFlight) -> str:
    summary = flight.summary
    return (
        f"RMS error {100 * summary['position_error']:.2f} cm, {1000 * summary['velocity_error']:.2f} mm/s, "
        f"{np.degrees(summary['attitude_error']):.2f}°; "
        f"NEES {summary['nees']:,.1f} ({ideal_nees(flight.config)} is ideal)"
    )


def _drones(flight: SwarmFlight) -> str:
    count = len(flight.drone_summaries)
    return f"{count:,} drone{'s' * (count > 1)}"
