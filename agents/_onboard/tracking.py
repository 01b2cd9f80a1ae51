"""From a tracker's raw frames to the belief, and what is wrong with those frames."""

import math

import numpy as np

from bandit_gym._compute.blocks import fill
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import quat, rotate
from bandit_gym._config.navigators import TRACKER
from bandit_gym._flight.beliefs import adopt, update_fuel_and_fix_age
from bandit_gym._sim.simulator import Simulator
from bandit_gym._stages.navigation import Estimation
from bandit_gym.config import Camera, Config

from ...models._filters.tracker import LONGEST_LATENCY, Frame, TrackerNavigator

# Of a config that states no noise: motion capture, as the presets assume.
_USUAL_NOISE = {"position_noise": (0.002, 0, 0), "attitude_noise": (0.005, 0, 0)}
FIRST_POSE_SD = (0.01, 0.03)  # m and rad
PATIENCE = 0.1  # s of outlying frames after which the filter starts again, before the flight
LATENESS = 0.5  # periods by which a command may be late, and still count as the end of the last one

SILENT = "the tracker is silent"
FROZEN = "the tracker's pose is frozen"
JUMPED = "the pose has jumped"
OTHER_CLOCK = "the poses are stamped later than the commands, so the two clocks differ"


def tracked_config(config: Config) -> Config:
    """Return the config with the navigator and the camera of a vehicle that is tracked from outside."""
    stated = config.sensors.camera.model_dump(include={"period", *_USUAL_NOISE}, exclude_none=True)
    camera = Camera.model_validate({"period": config.step, **_USUAL_NOISE, **stated, "half_angle": math.pi})
    changes = {
        "navigation": TRACKER,
        "sensors": config.sensors.model_copy(update={"camera": camera, "host_camera": None}),
        "filters": config.filters.model_copy(update={"emulated": False}),
        "faults": (),
    }
    return config.model_copy(update=changes)


class FrameIntake:
    """One flight's frames. Times are the user's, in s."""

    def __init__(self, batch: Simulator, silence: float) -> None:
        self._batch, self._silence = batch, silence
        self.fresh = min(silence, LONGEST_LATENCY)  # s, the greatest age of a pose on which a flight begins
        self._period = batch.decision_interval * batch.config.step
        self._commanded = math.inf  # until when the filter has been told of the valves
        self._filter = TrackerNavigator(batch.config, 1, batch.decision_interval)
        batch.firing_samples = self._filter.firing_samples
        x, y, z = batch.config.vehicle.tracked_point
        self._point = (x, y, 0.0 if batch.config.vehicle.planar else z)
        self._now = self._heard = -math.inf  # the filter's present, and the time of its last good frame
        self._last_pose = np.empty(0)
        self.is_flying = False
        self.problem = SILENT  # of the latest frame
        # A simulator without noise repeats its pose until the first firing.
        self._may_repeat = True

    @property
    def state(self) -> Floats:
        return self._filter.estimate[0].copy()

    @property
    def velocity_sd(self) -> float:
        return math.sqrt(self._filter.covariance[0, 3:6, 3:6].trace() / 3)

    def age(self, time: float) -> float:
        """Return how old the last good pose is."""
        return time - self._heard

    def take(self, time: float, position: Floats, attitude: Floats) -> bool:
        """Take a pose of the tracked point, and return whether it was used."""
        pose, last_pose = np.concatenate([position, attitude]), self._last_pose
        self._last_pose = pose
        if self.is_flying and time > self._now + self._period + self._silence:
            self.problem = OTHER_CLOCK
            return False
        if np.array_equal(pose, last_pose) and not self._may_repeat:
            self.problem = FROZEN
            return False
        self._may_repeat &= np.array_equal(pose, last_pose) or not len(last_pose)
        self._coast_until(time)
        centre = position - rotate(quat(attitude), self._point)
        fate = Frame.OUTLYING
        if self.is_flying or abs(self.age(time)) <= self._silence:
            fate = self._filter.take_frames(self._batch.everyone, time - self._now, centre[None], attitude[None])[0]
        if fate == Frame.OUTLYING and not self.is_flying and abs(self.age(time)) > PATIENCE:
            state = np.concatenate([centre, np.zeros(3), attitude, np.zeros(3)])
            self._filter.begin(self._batch.everyone, state[None], FIRST_POSE_SD)
            self._now, fate = time, Frame.USED
        if fate == Frame.USED:
            self._heard, self.problem = time, SILENT
        elif fate == Frame.OUTLYING:
            self.problem = JUMPED
        return fate == Frame.USED

    def believe(self, time: float) -> None:
        """Predict the state at this time, with the thruster model's valves, and make that the batch's belief."""
        batch, model = self._batch, self._batch.thrusters
        if model is not None:
            self._filter._use_thrusters(model.assumed, model.assumed_sd, model.mean, model.supply)
        self._coast_until(time)
        self._filter.look_ahead(batch.everyone, time - self._now)
        self._now = time
        gains = np.ones((1, batch.config.vehicle.valve_count))
        adopt(
            batch.beliefs,
            batch.valve_beliefs,
            batch.everyone,
            self._filter.estimate,
            self._filter.covariance,
            gains,
            0 * gains,
        )
        fill(batch.beliefs, "fix_age", np.array([max(self.age(time), 0.0)]))

    def note(self, duties: Floats) -> None:
        """Remember the commands of the period that starts now."""
        batch, step = self._batch, self._batch.config.step
        self._may_repeat &= not duties.any()
        self._commanded = self._now + self._period
        flow = batch.stage(Estimation).share_per_firing
        for held in range(batch.decision_interval):
            self._filter.note_commands(batch.everyone, duties[None], held * step)
            update_fuel_and_fix_age(batch.beliefs, batch.valve_beliefs, batch.everyone, duties[None], flow, step)

    def _coast_until(self, time: float) -> None:
        """The valves shut at the end of a period that no command has followed."""
        batch = self._batch
        while time > self._commanded + LATENESS * self._period:
            shut = np.zeros((1, batch.config.vehicle.valve_count))
            self._filter.note_commands(batch.everyone, shut, self._commanded - self._now)
            self._commanded += batch.config.step
