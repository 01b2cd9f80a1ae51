"""The sensors, and the settings of the filters."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bandit_gym._config.numbers import Fraction, NonNegative, Number, Positive
from bandit_gym._config.vehicle import STEP
from bandit_gym._io.validation import Section, Whole

_WIDEST_LENS = 1.4  # rad


class SensorNoise(Section):
    """Each axis has the standard deviation √((relative × reading)² + floor²)."""

    relative: NonNegative
    floor: NonNegative


class Gyro(SensorNoise):
    """A gyro may also be biased."""

    bias: NonNegative = 0.0  # the standard deviation of an offset that is drawn per episode


class Camera(Section):
    """Gives position and attitude while the host is in view. What is not set follows the preset."""

    preset: Literal["fast", "slow", "leds"] | None = None  # by default, the task's
    period: Positive | None = None  # s
    # Standard deviations on each axis, as c₀ + c₁ r + c₂ r² at the range r.
    position_noise: tuple[NonNegative, NonNegative, NonNegative] | None = None  # m
    attitude_noise: tuple[NonNegative, NonNegative, NonNegative] | None = None  # rad
    half_angle: Annotated[Number, Field(gt=0, le=math.pi)] = math.radians(30)  # rad
    dropout: Fraction = 0.0  # the chance of losing each fix
    delay: Annotated[Number, Field(ge=0, le=30)] = 0.0  # s from an image to its fix
    false_fixes: Fraction = 0.0  # the chance that a fix is of a wrong pose

    @model_validator(mode="after")
    def _suits_its_preset(self) -> Self:
        if self.preset == "leds" and (self.position_noise or self.attitude_noise):
            raise ValueError("the errors of an LED camera follow from its pixels; set sensors.leds.pixel_noise instead")
        if self.preset == "leds" and self.half_angle > _WIDEST_LENS:
            raise ValueError(f"half_angle of an LED camera may be at most {_WIDEST_LENS} rad")
        return self

    @model_validator(mode="before")
    @classmethod
    def _from_a_name(cls, value: Any) -> Any:
        return {"preset": value} if isinstance(value, str) else value

    @property
    def _must_point(self) -> bool:
        """Whether a fix needs the drone to face the host, as one from a motion-capture system does not."""
        return self.half_angle < 0.99 * math.pi

    def _filled(self, task_preset: str) -> Self:
        preset = self.preset or task_preset
        return self.model_validate({"preset": preset, **_CAMERAS[preset], **self.model_dump(exclude_none=True)})


class HostCamera(Camera):
    """At the foot of the docking rod, looking along it. It tracks the drone, and sends it the fixes."""

    half_angle: Annotated[Number, Field(gt=0, le=math.pi)] = math.radians(45)  # rad


class Leds(Section):
    """Square patterns of four colour-coded LEDs on both craft, and the pinhole cameras that see them."""

    patterns: Literal[1, 6, 14] = 14  # around the rod; on each axis; or toward each corner of a cube as well
    size: Annotated[Number, Field(ge=0.02, le=1)] = 0.4  # a pattern's side, over the radius of its craft
    beam: Annotated[Number, Field(gt=0, le=math.pi / 2)] = math.radians(70)  # rad off its axis at which an LED shows
    resolution: Annotated[Whole, Field(ge=16, le=16384)] = 480  # pixels across a square image
    pixel_noise: Annotated[Number, Field(ge=0.001, le=100)] = 1.0  # σ of each coordinate
    sun_angle: Annotated[Number, Field(ge=0, le=math.pi)] = math.radians(30)  # rad off the axis at which the sun blinds


class HostTelemetry(Section):
    """The noise of what a turning host reports of itself, as standard deviations on each axis."""

    attitude: Fraction = 5e-4  # rad
    rate: Fraction = 1e-4  # rad/s


_CAMERAS = {
    # The noise of Alarfaj and Rogers-Marcovitz, who give no rate.
    "fast": {"period": STEP, "position_noise": (0, 0.05, 0), "attitude_noise": (0.01, 0, 0)},
    # The rate and the quadratic law of Scarritt and Swartwout; the coefficients are ours.
    "slow": {"period": 3.0, "position_noise": (0.001, 0.004, 0.01), "attitude_noise": (0.005, 0.01, 0)},
    "leds": {"period": 3.0},
}


class InitialError(Section):
    """How far off a navigator's first estimate is, as standard deviations on each axis."""

    position: NonNegative = 0.02  # m
    velocity: NonNegative = 0.002  # m/s
    attitude: Fraction = 0.01  # rad


class Sensors(Section):
    """The noise of the drone's instruments."""

    accelerometer: SensorNoise = SensorNoise(relative=0.25, floor=0.005)  # m/s²
    gyro: Gyro = Gyro(relative=0.05, floor=1e-4)  # rad/s
    camera: Camera = Camera()
    initial_error: InitialError = InitialError()
    host_camera: HostCamera | None = None
    leds: Leds = Leds()
    host_telemetry: HostTelemetry = HostTelemetry()

    @property
    def _cameras(self) -> tuple[Camera, ...]:
        return (self.camera, self.host_camera) if self.host_camera else (self.camera,)

    @property
    def _has_vision(self) -> bool:
        """Whether there is more to the cameras than one true pose with noise, at once."""
        camera = self.camera
        return bool(self.host_camera or camera.preset == "leds" or camera.delay or camera.false_fixes)


class Filters(Section):
    """The settings of the navigators. They take the sizes of noise and errors from the other tables."""

    # The normalised innovation squared above which a fix is rejected. By default 30 if a fix can be false or comes
    # from LEDs, and otherwise there is no test.
    outlier_threshold: Positive | None = None
    # `kalman`: Table 1 of Scarritt and Swartwout.
    initial_variance: Positive = 5e-4
    process_variance: NonNegative = 1.5e-5  # added in each step
    attitude_model_weight: Positive = 1.0  # k_p / r²
    attitude_camera_weight: NonNegative = 0.015  # k_v r²
    rate_model_weight: NonNegative = 0.001
    rate_gyro_weight: Positive = 1.0
    # `ukf` and `ukf-blr`.
    accelerometer_variance_factor: Positive = 1.0  # on the variance of the acceleration that drives the filter
    blr_window: Annotated[Whole, Field(ge=1, le=1000)] = 200  # firing steps; the paper has 50
    blr_warm_up: Annotated[Whole, Field(ge=0, le=10**9)] = 20
    blr_prior: Positive = 1.0  # the prior σ of a weight, in nominal accelerations of one valve
    # `joint`.
    gain_drift: Fraction = 0.003  # σ of a gain's change in one firing
    misalignment_factor: NonNegative = 5.0  # misalignment lasts, so it counts as this much more white noise
    fault_threshold: Positive = 9.0  # the log-likelihood ratio at which a gain is taken to have jumped
