"""The record of one episode, and its description in words."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from bandit_gym._config.navigators import TRUTH
from bandit_gym._config.thruster_model import DESIGN
from bandit_gym._flight.thruster_effects import ThrusterEffects
from bandit_gym._physics.outcomes import OUTCOME_NAMES, Outcome
from bandit_gym._physics.sensors import Readings
from bandit_gym._rendering.scene import LedImage
from bandit_gym._sim.swarm_state import SwarmState
from bandit_gym._stages.cooling import Heat, vapour_pressure
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks

from ..._reports.plotting import literal
from ..statistics import ideal_nees


class Beliefs(NamedTuple):
    """What a navigator says beside its estimate, at one instant or at each. What it does not say is NaN."""

    sd: NDArray[np.float64]  # (9,) of position, velocity, and attitude as a rotation vector in the Hill frame
    gains: NDArray[np.float64]  # (valves,)
    gains_sd: NDArray[np.float64]  # (valves,)
    leaks: NDArray[np.float64]  # (valves,)

    @property
    def learns_gains(self) -> bool:
        return bool(np.isfinite(self.gains).any())


class Learning(NamedTuple):
    """What each command does by itself at each instant, in truth and by the thruster model."""

    true: NDArray[np.float64]  # (valves, 6), as the model's mean
    believed: ThrusterEffects


@dataclass(frozen=True, eq=False)
class Flight:
    """An episode of any number of drones, sampled every `stride` steps and at its end."""

    env_id: str
    seed: int
    config: Config
    landmarks: Landmarks
    summary: dict[str, Any]  # as a benchmark's row
    drone_summaries: list[dict[str, Any]]  # each drone's last `info`
    stride: int
    images: dict[int, LedImage]  # by the instant at which a lone drone's LED camera processed each
    # These have a leading axis for the instants.
    instants: NDArray[np.int64]  # in steps from the start
    host_states: NDArray[np.float64]  # (7,), as `env.unwrapped.host_state`
    estimates: NDArray[np.float64]  # (drones, 13)
    samples: SwarmState

    @property
    def steps(self) -> int:
        return self.instants.item(-1)

    @property
    def times(self) -> NDArray[np.float64]:
        """The instants [s]."""
        return self.config.vehicle._seconds(self.instants)

    def title(self, agent: str) -> str:
        who = f"{literal(agent)} on " if agent else ""
        navigation = "" if self.config.navigation == TRUTH else f", navigation {self.config.navigation}"
        swarm = "" if isinstance(self, SoloFlight) else f" with {self._drone_count()}"
        kind = self.config.thruster_model.kind
        model = "" if kind == DESIGN else f", thruster model {kind}"
        return f"{who}{self.env_id}{swarm}, seed {self.seed}{navigation}{model}"

    @property
    def given_up_at(self) -> float | None:
        """The time at which a real vehicle's controller passed a limit, if one did [s]."""
        return None

    def caption_at(self, sample: int) -> str:
        """Return what a replay says of this sample, beside the agent's name."""
        return f"seed {self.seed}"

    def outcome_at(self, sample: int) -> str:
        return self.summary["outcome"] if sample == len(self.instants) - 1 else OUTCOME_NAMES[Outcome.RUNNING]

    def describe_outcome(self) -> str:
        summary, outcomes = self.summary, [each["outcome"] for each in self.drone_summaries]
        cause = f" (drone {outcomes.index(summary['outcome'])})" if len(set(outcomes)) > 1 else ""
        ending = f"{summary['outcome'].replace('_', ' ')}{cause} after {summary['time_s']:,.1f} s"
        firings, delta_v = f"{summary['firings']:,.0f} firings", f"delta-v {100 * summary['delta_v']:.1f} cm/s"
        if not isinstance(self, SoloFlight):
            return f"{ending}: {firings} and {delta_v}, as the mean of {self._drone_count()}"
        contact = f", contact at {100 * summary['closing_speed']:.1f} cm/s" if summary["closing_speed"] else ""
        return f"{ending}: {firings}, {delta_v}{contact}"

    def describe_errors(self) -> str:
        summary = self.summary
        return (
            f"RMS error {100 * summary['position_error']:.2f} cm, {1000 * summary['velocity_error']:.2f} mm/s, "
            f"{np.degrees(summary['attitude_error']):.2f}°; "
            f"NEES {summary['nees']:,.1f} ({ideal_nees(self.config)} is ideal)"
        )

    def _drone_count(self) -> str:
        count = len(self.drone_summaries)
        return f"{count:,} drone{'s' * (count > 1)}"


@dataclass(frozen=True, eq=False)
class SoloFlight(Flight):
    """A lone drone's flight, which keeps every instant, and its instruments too. Step k starts at instant k."""

    rewards: NDArray[np.float64]  # of each step
    # At each instant.
    valve_thrust: NDArray[np.float64]  # (valves,) N that each command would give on a full tank
    temperatures: NDArray[np.float64]  # K of the propellant
    goal_states: NDArray[np.float64]  # (13,), on a task that holds a pose; otherwise it has no columns
    readings: Readings  # of the step that has just ended
    beliefs: Beliefs | None  # None on the truth
    learning: Learning | None  # None for a drone that trusts its design

    @property
    def drone(self) -> SwarmState:
        """The samples without their axis for the drones."""
        return self.samples._make(field[:, 0] for field in self.samples)

    @property
    def positions(self) -> NDArray[np.float64]:
        """In the Hill frame [m], at each instant."""
        return self.drone.states[:, :3]

    @property
    def host_positions(self) -> NDArray[np.float64]:
        """The same in the host's own frame."""
        return Rotation.from_quat(self.host_states[:, :4]).apply(self.positions, inverse=True)

    @property
    def valves(self) -> NDArray[Any]:
        """The commands of each step: zeros and ones, or the duties of short pulses."""
        valves = self.readings.valves[1:]
        return valves if (valves % 1).any() else valves.astype(np.int8)

    @property
    def true_gains(self) -> NDArray[np.float64]:
        """The mean thrust that each command gives over its nominal thrust, at each instant."""
        vehicle = self.config.vehicle
        pressure = 1.0 - self.config.errors.thrust_decay * (1.0 - self.drone.propellant / vehicle.propellant)
        pressure *= vapour_pressure(Heat.of(self.config), self.temperatures)
        return pressure[:, None] * self.valve_thrust / [thruster.thrust for thruster in vehicle.thrusters]
