"""The limits of a flight, and the braking that follows when one is passed."""

import math
from typing import Any, NamedTuple

import numpy as np

from bandit_gym._compute.blocks import gather
from bandit_gym._compute.records import Floats
from bandit_gym._flight.body_beliefs import Belief
from bandit_gym._flight.commands import Commands, commands_for
from bandit_gym._flight.precision import precise_allocator
from bandit_gym._flight.thruster_effects import units_of
from bandit_gym.config import Config

from .._agent import ChainAgent
from .._labs.pose_agent import design_accelerations

FLYING, WAITING = "flying", "waiting for a pose"
LEAST_SILENCE, MISSED_FRAMES = 0.5, 5  # s, and periods of the camera
SURE = 2.0  # σ by which a speed must be over its limit
MOST_ASKED = 4.0  # firings; a larger wish for one of Δv and Δω would leave nothing for the other
BRAKE_COST = 0.01  # of an open valve, in squared firings
AT_REST = (0.002, 0.01)  # m/s and rad/s, or the change of the shortest pulse if that is more
PATIENCE, WORSE = 2.0, 1.2  # times the time that braking should take, and times what it should still take
GRACE = 1.0  # s more, for both
LONGEST_PAUSE = 60.0  # s between two commands of a flight; after more, the estimate is too old even to brake on
BAD_TIME = "the time of the commands does not rise, or has leapt"
PAUSED = "the commands have paused for longer than the silence"


class FlightLimits(NamedTuple):
    """A config's limits with their defaults filled in."""

    radius: float  # m
    box: Floats  # (3, 2)
    speed: float
    spin: float
    silence: float

    @classmethod
    def of(cls, config: Config, task_range: float) -> "FlightLimits":
        limits, (along, about) = config.limits, design_accelerations(config)
        box = np.tile([-math.inf, math.inf], (3, 1))
        if isinstance(limits.fence, tuple):
            box[: len(limits.fence)] = limits.fence
        return cls(
            radius=math.inf if isinstance(limits.fence, tuple) else limits.fence or task_range,
            box=box,
            speed=limits.speed or math.sqrt(2 * along * task_range),
            spin=limits.spin or math.sqrt(2 * about * math.tau),
            silence=limits.silence or max(MISSED_FRAMES * (config.sensors.camera.period or 0.0), LEAST_SILENCE),
        )

    def passed_by(self, state: Floats, velocity_sd: float) -> str | None:
        """Name the limit that a state has passed, if any."""
        position, speed, spin = state[:3], np.linalg.norm(state[3:6]), np.linalg.norm(state[10:])
        if (
            np.linalg.norm(position) > self.radius
            or (position < self.box[:, 0]).any()
            or (position > self.box[:, 1]).any()
        ):
            return f"the position {position.round(2).tolist()} is outside the fence"
        if speed - SURE * velocity_sd > self.speed:
            return f"the speed of {speed:.3g} m/s is over the limit of {self.speed:.3g}"
        return f"the spin of {spin:.3g} rad/s is over the limit of {self.spin:.3g}" if spin > self.spin else None


class Brake(ChainAgent):
    """Brings the vehicle to rest."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._allocate = precise_allocator(self.config, self.action_type == "box", fine=0.0)
        self._bits = self._held_steps * units_of(self.config.vehicle)[::3]

    def _guide(self, belief: Belief) -> Commands:
        changes = [-gather(belief.body, name, belief.size) for name in ("velocity", "rate")]
        for change, bit in zip(changes, self._bits, strict=True):
            change /= np.maximum(np.linalg.norm(change, axis=1, keepdims=True) / (MOST_ASKED * bit), 1.0)
        return commands_for(*changes, *self._bits**-2.0, valve_cost=BRAKE_COST)


class Watchdog:
    """It goes from flying to braking to stopped, and never back."""

    def __init__(self, config: Config, period: float) -> None:
        vehicle = config.vehicle
        self.accelerations = design_accelerations(config)
        self.rest = np.maximum(AT_REST, units_of(vehicle)[::3] * vehicle._shortest_pulse / vehicle.step)
        self._period = period
        self.reason: str | None = None
        self.has_stopped = self.is_at_rest = False
        self._needed: float | None = None  # s of braking, at its start
        self._braked = 0.0  # s

    @property
    def status(self) -> str:
        if not self.has_stopped:
            return FLYING if self.reason is None else f"braking: {self.reason}"
        return f"stopped: {self.reason}" + "; the vehicle may still move" * (not self.is_at_rest)

    def trip(self, reason: str | None, brakes: bool = True) -> None:
        """Give up for this reason, if there is one. The first reason stays."""
        self.reason = self.reason or reason
        self.has_stopped |= reason is not None and not brakes

    def follow_braking(self, state: Floats) -> None:
        """Stop once the vehicle is at rest, or if braking takes too long or makes it faster."""
        speeds = np.array([np.linalg.norm(state[3:6]), np.linalg.norm(state[10:])])
        needed = float((speeds / self.accelerations).sum())
        self._needed = needed if self._needed is None else self._needed
        fails = self._braked > PATIENCE * self._needed + GRACE or needed > WORSE * self._needed + GRACE
        self.is_at_rest = bool((speeds < self.rest).all())
        self.has_stopped = fails or self.is_at_rest
        self._braked += self._period
