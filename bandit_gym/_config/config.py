"""The whole config, and the checks that span its tables."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from bandit_gym._config.limits import Limits
from bandit_gym._config.mission import FARTHEST, Guidance, Reward, Swarm, TaskSettings
from bandit_gym._config.navigation import (
    Filters,
    Sensors,
)
from bandit_gym._config.navigators import TRUTH, checked_navigation
from bandit_gym._config.numbers import SMALLEST, Number, Vector
from bandit_gym._config.resources import Battery, Plume
from bandit_gym._config.thruster_model import DESIGN, EXACT, ThrusterModel
from bandit_gym._config.vehicle import SHORTEST_STEP, STEP, Vehicle
from bandit_gym._config.world import Errors, Fault, Host, Orbit, Randomize, Table, Thermal
from bandit_gym._io.validation import Section

_MOST_FAULTS = 256
_MOST_DELAY_STEPS = 50
_MOST_CAMERA_STEPS = 600  # of its delay
_MOST_HOST_TURN = 0.05  # rad in a step, over which contact takes the path for straight
_ROOM_FOR_GOALS = 0.15  # m beyond the docked drone's centre
_DEFAULT_CONTACT, _DEFAULT_DOCK = Host().radius + Vehicle().radius, Host().tip_height + Vehicle().radius


class Config(Section):
    """A `Config` describes a world: everything but the task and the seed. It is validated and immutable.

    Attributes:
        version: The version of this format.
        navigation: The source of the observation: `"truth"`, `"kalman"`, `"ukf"`, `"ukf-blr"`, `"joint"` or
            `"tracker"`. A dict may also name `"module:Class"`, but a file may not.
        step: The control period, in s.
        vehicle: The drone as it was designed.
        host: The spacecraft that the drone flies around.
        table: The air-bearing table of a planar vehicle.
        orbit: The orbit of the host.
        errors: How each real drone differs from the design.
        thermal: The temperature of the propellant. Without this table, the gas never cools.
        faults: What goes wrong in flight, with up to 256 entries. In TOML, each begins with `[[faults]]`.
        randomize: What else is drawn for each episode.
        sensors: The instruments.
        filters: The settings of the navigators.
        thruster_model: Whether and how the drone learns its valves in flight.
        task: Changes to the task.
        swarm: The settings of a swarm's mission.
        reward: The weights of the reward.
        guidance: The settings of the valve rule.
        limits: When a `Controller` gives up, brakes and shuts the valves.
        battery: The battery. Without this table it never runs down, except on Service.
        plume: The plume of the valves. Without this table it is not measured.
    """

    version: Literal[1] = 1
    navigation: str = TRUTH
    step: Annotated[Number, Field(ge=SHORTEST_STEP, le=1)] = STEP
    vehicle: Vehicle = Vehicle()
    host: Host = Host()
    table: Table = Table()
    orbit: Orbit = Orbit()
    errors: Errors = Errors()
    thermal: Thermal | None = None
    faults: Annotated[tuple[Fault, ...], Field(max_length=_MOST_FAULTS)] = ()
    randomize: Randomize = Randomize()
    sensors: Sensors = Sensors()
    filters: Filters = Filters()
    thruster_model: ThrusterModel = ThrusterModel()
    task: TaskSettings = TaskSettings()
    swarm: Swarm = Swarm()
    reward: Reward = Reward()
    guidance: Guidance = Guidance()
    limits: Limits = Limits()
    battery: Battery | None = None
    plume: Plume | None = None

    @property
    def dock_axis(self) -> Vector:
        """This is the direction of the host's rod at the start of an episode, in the Hill frame."""
        return (1.0, 0.0, 0.0) if self.vehicle.planar else (0.0, 0.0, 1.0)

    @property
    def dock_position(self) -> Vector:
        """This is where the centre of a docked drone sits until the host turns, in m in the Hill frame."""
        x, y, z = (self._dock_height * part for part in self.dock_axis)
        return (x, y, z)

    @property
    def length_scale(self) -> float:
        """This is the size of the vehicle and the host over the default pair's. A task's distances scale with it."""
        return max((self.host.radius + self.vehicle.radius) / _DEFAULT_CONTACT, self._dock_height / _DEFAULT_DOCK)

    @property
    def _dock_height(self) -> float:
        return self.host.tip_height + self.vehicle.radius

    @property
    def _clear_of_host(self) -> float:
        """How near to the host's centre a goal may be [m]."""
        return round(self._dock_height + _ROOM_FOR_GOALS * min(self.length_scale, 1.0), 9)

    @property
    def _can_emulate(self) -> bool:
        """Whether `filters.emulated` covers this world's sensors and thruster model."""
        return self.thruster_model.kind == DESIGN and not self.sensors._has_vision

    @field_validator("navigation")
    @classmethod
    def _names_a_navigator(cls, navigation: str) -> str:
        return checked_navigation(navigation)

    @model_validator(mode="after")
    def _tank_fits(self) -> Self:
        if self.errors.mass_loss:
            _, dry_inertia = self.vehicle._without(self.vehicle.propellant)
            if np.linalg.eigvalsh(dry_inertia)[0] <= SMALLEST:
                raise ValueError(
                    "vehicle.inertia is less than that of the propellant alone; "
                    "check vehicle.propellant, vehicle.tank_position and vehicle.tank_radius"
                )
        return self

    @model_validator(mode="after")
    def _vehicle_knows_its_world(self) -> Self:
        vehicle = vars(self)["vehicle"] = self.vehicle._with_step(self.step)
        if vehicle.planar:
            if self.orbit not in (Orbit(), Orbit(radius=math.inf)):
                raise ValueError("orbit.radius: a planar vehicle moves in free space, so leave it out")
            vars(self)["orbit"] = Orbit(radius=math.inf)
        elif self.table != Table():
            raise ValueError("table: only a planar vehicle stands on one; set vehicle.planar = true")
        if vehicle.valve_delay + self.randomize.valve_delay[1] > _MOST_DELAY_STEPS * self.step:
            raise ValueError(f"vehicle.valve_delay may be at most {_MOST_DELAY_STEPS} steps of {self.step:g} s")
        if vehicle.dead_time >= self.step:
            raise ValueError(f"vehicle.dead_time must be less than the step of {self.step:g} s")
        if -vehicle._stretch >= self.step:
            raise ValueError(f"vehicle.closing_delay must be less than a step ({self.step:g} s) below valve_delay")
        return self

    @model_validator(mode="after")
    def _faults_and_model_fit(self) -> Self:
        last = self.vehicle.valve_count - 1
        for index, fault in enumerate(self.faults):
            for key, valve in (("valve", fault.valve), ("other", fault.other)):
                if isinstance(valve, int) and valve > last:
                    raise ValueError(f'faults[{index}].{key}: must be 0 to {last} or "random", not {valve}')
            if fault.offset and math.hypot(*fault.offset) > self.vehicle.radius:
                raise ValueError(f"faults[{index}].offset: must lie within the vehicle's {self.vehicle.radius:g} m")
        if self.thruster_model.kind == EXACT and self.navigation != TRUTH:
            raise ValueError('thruster_model: "exact" reads the truth, so it needs navigation = "truth"')
        if self.filters.emulated and not (self.navigation == TRUTH and self._can_emulate):
            raise ValueError(
                'filters.emulated: it needs navigation = "truth", and covers no thruster model that learns, '
                "and no LEDs, late or false fixes or host camera"
            )
        return self

    @model_validator(mode="after")
    def _host_and_cameras_fit(self) -> Self:
        host = self.host
        if host._fastest_spin * self.step > _MOST_HOST_TURN:
            raise ValueError(
                f"host.spin and host.random_spin may add up to at most {_MOST_HOST_TURN / self.step:g} with steps of "
                f"{self.step:g} s, not {host._fastest_spin:g}; the unit is rad/s, and 1°/s is 0.0175"
            )
        if self.vehicle.planar and (host.spin[0] or host.spin[1] or host.inertia):
            raise ValueError("host: beside a planar vehicle it spins about z alone, and takes no inertia")
        for name, camera in zip(("camera", "host_camera"), self.sensors._cameras, strict=False):
            if camera.delay > _MOST_CAMERA_STEPS * self.step:
                raise ValueError(f"sensors.{name}.delay may be at most {_MOST_CAMERA_STEPS} steps of {self.step:g} s")
        return self

    @model_validator(mode="after")
    def _task_fits(self) -> Self:
        task, clear = self.task, self._clear_of_host
        for key, seconds in (
            ("task.time_limit", task.time_limit),
            ("sensors.camera.period", self.sensors.camera.period),
        ):
            if seconds is not None and seconds < min(self.step, STEP):
                raise ValueError(f"{key}: should be at least {min(self.step, STEP):g}, not {seconds:g}")
        if task.distance is not None and task.distance < clear:
            raise ValueError(f"task.distance: should be at least {clear:g}, not {task.distance:g}")
        for waypoint in task.waypoints or ():
            if not clear <= math.hypot(*waypoint) <= FARTHEST:
                raise ValueError(
                    f"task.waypoints: {list(waypoint)} must be {clear:g} to {FARTHEST:,} m from the host's centre"
                )
        points = {"task.waypoints": task.waypoints or (), "swarm.target": [self.swarm.target]}
        points["task.start.centre"] = [task.start.centre] if task.start and task.start.centre else []
        for key, own in points.items():
            if self.vehicle.planar and any(z for _, _, z in own):
                raise ValueError(f"{key}: a planar vehicle stays at z = 0")
        return self
