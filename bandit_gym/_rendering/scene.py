"""What one picture shows."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.vectors import X_AXIS, Y_AXIS, Z_AXIS, quat, rotate
from bandit_gym._physics.host import from_dock_frame
from bandit_gym._physics.host_motion import UNTURNED
from bandit_gym._physics.valve_masks import to_valves
from bandit_gym._sim.swarm_state import SwarmState
from bandit_gym.config import Config, Host, Vehicle
from bandit_gym.tasks._landmarks import Landmarks


@dataclass(frozen=True)
class SwarmScene:
    now: SwarmState
    trails_H: NDArray[np.float64]  # (drones, n, 3)
    featured: int  # the drone that the rest of the `Scene` describes


@dataclass(frozen=True)
class LedImage:
    """The last one that the drone's camera has processed."""

    pixels: NDArray[np.float64]  # (LEDs, 2), from its centre
    seen: NDArray[np.bool_]
    found: bool  # whether it gave a fix


def dock_axes_H(config: Config, host_attitude: NDArray[np.float64]) -> NDArray[np.float64]:
    """Those of the dock's frame in the Hill frame, as rows."""
    q, planar = quat(host_attitude.tolist()), config.vehicle.planar
    return np.array([rotate(q, from_dock_frame(planar, axis)) for axis in (X_AXIS, Y_AXIS, Z_AXIS)])


@dataclass(frozen=True)
class Scene:
    """One moment of one episode. A frame depends on this and on nothing else."""

    task: str
    config: Config
    state: NDArray[np.float64]  # (13,), as `env.unwrapped.state`
    trail_H: NDArray[np.float64]  # (n, 3), from the episode's start, which also sets the side seen from
    commanded: NDArray[np.bool_]  # (valves,)
    thrust: NDArray[np.float64]  # (valves,) N, as delivered
    time: float  # s
    firings: int
    delta_v: float  # m/s
    propellant: float  # kg left
    outcome: str  # one of OUTCOME_NAMES
    note: str = ""  # a line under the task's name
    landmarks: Landmarks = field(default_factory=Landmarks)
    stage: int = 0  # how many of the landmarks the drone believes it has visited
    swarm: SwarmScene | None = None
    host_attitude: NDArray[np.float64] = field(default_factory=lambda: np.array(UNTURNED))
    image: LedImage | None = None

    @property
    def dock_axes(self) -> NDArray[np.float64]:
        return dock_axes_H(self.config, self.host_attitude)

    @property
    def vehicle(self) -> Vehicle:
        return self.config.vehicle

    @property
    def host(self) -> Host:
        return self.config.host

    @property
    def position_H(self) -> NDArray[np.float64]:
        return self.state[:3]

    @property
    def velocity_H(self) -> NDArray[np.float64]:
        return self.state[3:6]

    @property
    def attitude(self) -> NDArray[np.float64]:
        return self.state[6:10]


def swarm_scene(
    task: str,
    config: Config,
    landmarks: Landmarks,
    now: SwarmState,
    trails_H: NDArray[np.float64],
    time: float,
    outcome: str,
    drone: int = 0,
    note: str = "",
) -> Scene:
    """A swarm, with this drone in the close-up; or, while it is stowed, the first one in flight."""
    drone = drone if now.flying[drone] else int(now.flying.argmax())
    return Scene(
        task=task,
        config=config,
        state=now.states[drone],
        trail_H=trails_H[drone],
        commanded=to_valves(now.commands[drone], config.vehicle.valve_count) > 0,
        thrust=now.thrust[drone],
        time=time,
        firings=now.firings.item(drone),
        delta_v=now.delta_v.item(drone),
        propellant=now.propellant.item(drone),
        outcome=outcome,
        note=note,
        landmarks=landmarks,
        stage=now.stages.item(drone),
        swarm=SwarmScene(now, trails_H, drone),
    )
