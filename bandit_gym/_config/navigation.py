"""The sensors, and the settings of the filters."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bandit_gym._config.numbers import Fraction, NonNegative, Number, Positive
from bandit_gym._config.vehicle import STEP
from bandit_gym._io.validation import Section, Whole

WIDEST_LENS = 1.4  # rad


class SensorNoise(Section):
    """The noise on each axis is normal, with σ = √((relative × true value)² + floor²).

    Attributes:
        relative: The noise as a share of the true value.
        floor: The noise at a true value of zero, in the sensor's SI unit.
    """

    relative: NonNegative
    floor: NonNegative


class Gyro(SensorNoise):
    """A gyro has the same noise law as the accelerometer, and may also be biased.

    Attributes:
        bias: The σ of an offset that is drawn for each episode, in rad/s.
    """

    bias: NonNegative = 0.0


class Camera(Section):
    """The drone's camera measures position and attitude while the host is in view.

    A key that is not set follows the preset, and `camera = "leds"` is short for a table with only that preset. `"fast"`
    has a period of 0.1 s and the noises [0, 0.05, 0] and [0.01, 0, 0]. `"slow"` has 3 s, [0.001, 0.004, 0.01] and
    [0.005, 0.01, 0]. `"leds"` has 3 s, and solves the pose from pixels.

    Attributes:
        preset: The kind of camera. The default is `"fast"` on Approach and `"slow"` on the other tasks.
        period: The time between images, in s, rounded to whole steps.
        position_noise: The σ on each axis at the range r, in m, as the coefficients of c₀ + c₁r + c₂r².
        attitude_noise: The σ of attitude, in rad, in the same form.
        half_angle: Half of the field of view, in rad. π stands for tracking from outside.
        dropout: The probability that an image is lost.
        delay: The time from an image to its fix, in s, rounded up to whole steps.
        false_fixes: The probability that the craft in an image is taken for turned by 5° to 90°.
    """

    preset: Literal["fast", "slow", "leds"] | None = None
    period: Positive | None = None
    position_noise: tuple[NonNegative, NonNegative, NonNegative] | None = None
    attitude_noise: tuple[NonNegative, NonNegative, NonNegative] | None = None
    half_angle: Annotated[Number, Field(gt=0, le=math.pi)] = math.radians(30)
    dropout: Fraction = 0.0
    delay: Annotated[Number, Field(ge=0, le=30)] = 0.0
    false_fixes: Fraction = 0.0

    @model_validator(mode="after")
    def _suits_its_preset(self) -> Self:
        if self.preset == "leds" and (self.position_noise or self.attitude_noise):
            raise ValueError(
                "the errors of an LED camera follow from its pixels; remove position_noise and attitude_noise, "
                "and set sensors.leds.pixel_noise instead"
            )
        if self.preset == "leds" and self.half_angle > WIDEST_LENS:
            raise ValueError(f"half_angle of an LED camera may be at most {WIDEST_LENS} rad")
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
    """A camera at the foot of the docking rod looks along it, tracks the drone, and sends it the fixes."""

    half_angle: Annotated[Number, Field(gt=0, le=math.pi)] = math.radians(45)


class Leds(Section):
    """Both craft carry square patterns of four colour-coded LEDs, which a camera with the preset `"leds"` looks for.

    Attributes:
        patterns: 1 lies around the rod, 6 lie on the axes, and 14 add the directions of a cube's corners.
        size: The side of a pattern over the radius of its craft.
        beam: The widest angle from its axis at which an LED shows, in rad.
        resolution: The number of pixels across the square image.
        pixel_noise: The σ of each pixel coordinate.
        sun_angle: The angle from the camera's axis within which the sun blinds it, in rad.
    """

    patterns: Literal[1, 6, 14] = 14
    size: Annotated[Number, Field(ge=0.02, le=1)] = 0.4
    beam: Annotated[Number, Field(gt=0, le=math.pi / 2)] = math.radians(70)
    resolution: Annotated[Whole, Field(ge=16, le=16384)] = 480
    pixel_noise: Annotated[Number, Field(ge=0.001, le=100)] = 1.0
    sun_angle: Annotated[Number, Field(ge=0, le=math.pi)] = math.radians(30)


class HostTelemetry(Section):
    """A turning host reports its motion at every step. With a navigator, that report has white noise.

    Attributes:
        attitude: The σ on each axis, in rad.
        rate: The σ on each axis, in rad/s.
    """

    attitude: Fraction = 5e-4
    rate: Fraction = 1e-4


_CAMERAS = {
    # The noise of Alarfaj and Rogers-Marcovitz, who give no rate.
    "fast": {"period": STEP, "position_noise": (0, 0.05, 0), "attitude_noise": (0.01, 0, 0)},
    # The rate and the quadratic law of Scarritt and Swartwout; the coefficients are ours.
    "slow": {"period": 3.0, "position_noise": (0.001, 0.004, 0.01), "attitude_noise": (0.005, 0.01, 0)},
    "leds": {"period": 3.0},
}


class InitialError(Section):
    """A navigator's first estimate is off by a normal error on each axis.

    Attributes:
        position: The σ of position, in m.
        velocity: The σ of velocity, in m/s.
        attitude: The σ of attitude, in rad.
    """

    position: NonNegative = 0.02
    velocity: NonNegative = 0.002
    attitude: Fraction = 0.01


class Sensors(Section):
    """These are the instruments of the drone and of its host.

    Attributes:
        accelerometer: The noise of the accelerometer.
        gyro: The noise and the bias of the gyro.
        camera: The drone's camera.
        initial_error: The error of the first estimate.
        host_camera: The host's camera. Without this table it has none.
        leds: The LEDs, and the optics that see them.
        host_telemetry: The noise in what a turning host reports.
    """

    accelerometer: SensorNoise = SensorNoise(relative=0.25, floor=0.005)
    gyro: Gyro = Gyro(relative=0.05, floor=1e-4)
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
    """These are the settings of the navigators, which take the sizes of noise and errors from the other tables.

    Attributes:
        outlier_threshold: The normalised innovation squared above which a fix is rejected. The default is 30 with LEDs
            or false fixes, and otherwise there is no test.
        initial_variance: For `kalman`, the diagonal of P₀.
        process_variance: For `kalman`, the diagonal of Q, which is added in each step.
        attitude_model_weight: For `kalman`, the propagated attitude weighs this times r².
        attitude_camera_weight: For `kalman`, the camera's attitude weighs this over r².
        rate_model_weight: For `kalman`, the weight of the propagated body rate.
        rate_gyro_weight: For `kalman`, the weight of the gyro.
        accelerometer_variance_factor: For both UKFs, a factor on the variance of the acceleration that drives the
            filter.
        blr_window: For `ukf-blr`, how many firing steps the regression keeps. The paper has 50.
        blr_warm_up: For `ukf-blr`, how many firing steps pass before the regression is used.
        blr_prior: For `ukf-blr`, the prior σ of a weight, in nominal accelerations of one valve.
        gain_drift: For `joint`, the σ of a thrust scale factor's change in one firing.
        misalignment_factor: For `joint`, misalignment counts as white noise with this many times its σ, since it lasts.
        fault_threshold: For `joint`, the log-likelihood ratio at which a valve is taken to have changed suddenly.
        emulated: With `navigation = "truth"`, whether to add errors like those of `joint`. This is quick to train on,
            but it is no filter, so measure the result on `joint` itself.
    """

    outlier_threshold: Positive | None = None
    initial_variance: Positive = 5e-4
    process_variance: NonNegative = 1.5e-5
    attitude_model_weight: Positive = 1.0
    attitude_camera_weight: NonNegative = 0.015
    rate_model_weight: NonNegative = 0.001
    rate_gyro_weight: Positive = 1.0
    accelerometer_variance_factor: Positive = 1.0
    blr_window: Annotated[Whole, Field(ge=1, le=1000)] = 200
    blr_warm_up: Annotated[Whole, Field(ge=0, le=10**9)] = 20
    blr_prior: Positive = 1.0
    gain_drift: Fraction = 0.003
    misalignment_factor: NonNegative = 5.0
    fault_threshold: Positive = 9.0
    emulated: bool = False
