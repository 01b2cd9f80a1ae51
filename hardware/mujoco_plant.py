"""A vehicle on an air-bearing table, in MuJoCo, and the tracker that watches it. Nothing here imports Bandit Gym."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import mujoco  # pyright: ignore[reportMissingImports]
import numpy as np

_MUJOCO: Any = mujoco  # it has no type stubs
_XML = """
<mujoco>
  <option gravity="0 0 0" integrator="RK4"/>
  <worldbody>
    <body>
      <joint type="slide" axis="1 0 0"/>
      <joint type="slide" axis="0 1 0"/>
      <joint type="hinge" axis="0 0 1"/>
      <inertial pos="0 0 0" mass="{mass}" diaginertia="{inertia} {inertia} {inertia}"/>
      {sites}
    </body>
  </worldbody>
  <actuator>{motors}</actuator>
</mujoco>
"""


class Nozzle(NamedTuple):
    position: Sequence[float]  # m, in the body frame
    direction: Sequence[float]  # of the force
    thrust: float  # N


class MujocoVehicle:
    """Command k opens nozzle k. `pose` is x, y and yaw, and `velocity` is their rates."""

    def __init__(self, mass: float, inertia: float, nozzles: Sequence[Nozzle]) -> None:
        sites, motors = "", ""
        for number, nozzle in enumerate(nozzles):
            force = nozzle.thrust * np.divide(nozzle.direction, np.linalg.norm(nozzle.direction))
            sites += f'<site name="nozzle{number}" pos="{_spaced(nozzle.position)}"/>'
            motors += f'<motor site="nozzle{number}" gear="{_spaced(force)} 0 0 0"/>'
        self._model = _MUJOCO.MjModel.from_xml_string(
            _XML.format(mass=mass, inertia=inertia, sites=sites, motors=motors)
        )
        self._data = _MUJOCO.MjData(self._model)
        self._options = self._model.opt
        self._open = self._data.ctrl
        self._closings: deque[tuple[float, int]] = deque()
        self.pose = self._data.qpos
        self.velocity = self._data.qvel
        self.time = 0.0

    @property
    def speed(self) -> float:
        return math.hypot(*self.velocity[:2])

    def fire(self, lengths: Sequence[float]) -> None:
        """Open each valve from now for so many seconds, in place of its last pulse."""
        self._open[:] = [length > 0 for length in lengths]
        self._closings = deque(sorted((self.time + length, k) for k, length in enumerate(lengths) if length > 0))

    def run_until(self, time: float) -> None:
        """A step ends wherever a valve shuts, so that no pulse is rounded."""
        while self._closings and self._closings[0][0] <= time:
            closing, valve = self._closings.popleft()
            self._step_to(closing)
            self._open[valve] = 0.0
        self._step_to(time)

    def _step_to(self, time: float) -> None:
        if time > self.time + 1e-9:
            self._options.timestep = time - self.time
            _MUJOCO.mj_step(self._model, self._data)
            self.time = time


class TrackerFrame(NamedTuple):
    time: float  # s, of its capture
    position: tuple[float, float]  # m, of the marker
    yaw: float  # rad


class MotionCapture:
    """It sees a marker beside the centre of mass. Its frames are noisy, uneven and late, and some are lost."""

    MARKER = (0.024, -0.018)  # m in the body frame, which is 3 cm off the centre
    POSITION_NOISE = 0.001  # m, σ on each axis
    YAW_NOISE = 0.005  # rad, σ
    JITTER = 0.001  # s, the most by which a capture is off its beat, and its stamp off its capture
    LATENCY = 0.04  # s
    LOST = 0.05

    def __init__(self, rate: float, rng: np.random.Generator) -> None:
        self._rate = rate
        self._rng = rng
        self._beat = rng.uniform(0.2, 1.0) / rate
        self._in_transit: deque[TrackerFrame] = deque()
        self.next_capture = self._beat

    def capture(self, vehicle: MujocoVehicle) -> None:
        x, y, yaw = vehicle.pose.tolist()
        luck, stamp_error, beat_error = self._rng.uniform(-1.0, 1.0, 3).tolist()
        x_noise, y_noise, yaw_noise = self._rng.standard_normal(3).tolist()
        ahead, left = self.MARKER
        x += ahead * math.cos(yaw) - left * math.sin(yaw) + self.POSITION_NOISE * x_noise
        y += ahead * math.sin(yaw) + left * math.cos(yaw) + self.POSITION_NOISE * y_noise
        yaw = math.remainder(yaw + self.YAW_NOISE * yaw_noise, math.tau)
        if abs(luck) >= self.LOST:
            self._in_transit.append(TrackerFrame(vehicle.time + self.JITTER * stamp_error, (x, y), yaw))
        self._beat += 1 / self._rate
        self.next_capture = self._beat + self.JITTER * beat_error

    def arrived(self, time: float) -> list[TrackerFrame]:
        """Hand over the frames that have arrived by this time."""
        frames = []
        while self._in_transit and self._in_transit[0].time + self.LATENCY <= time:
            frames.append(self._in_transit.popleft())
        return frames


def _spaced(numbers: Any) -> str:
    return " ".join(str(float(number)) for number in numbers)
