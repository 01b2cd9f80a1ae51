"""An agent for a user's own control loop: raw poses or a state estimate go in, and valves come out."""

import functools
import json
import math
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._compute.blocks import fill
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import quat, rotate
from bandit_gym._config.files import MAX_FILE_BYTES, ConfigLike, load_config, with_thruster_model
from bandit_gym._config.navigators import TRACKER, TRUTH
from bandit_gym._config.thruster_model import DESIGN, EXACT
from bandit_gym._io.errors import InputError, Note, positive_number
from bandit_gym._io.files import read_text
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._stages.observation import layout_of
from bandit_gym.config import Limits, ThrusterModel
from bandit_gym.tasks._registry import (
    believed_config,
    checked_task_id,
    has_attitude_goal,
    holds_pose,
    make_rules,
    needs_precision,
)

from .._policy.guided import GuidedAgent
from .._policy.network import Policy
from .._registry import AGENTS, find_builder, stored_gains
from .chain import Chain, Goal
from .inputs import NoAttitudeError, NotFiniteError, TiltError, body_rate, checked_goal, numbers, quaternion, vector
from .limits import BAD_TIME, LONGEST_PAUSE, PAUSED, WAITING, FlightLimits, Watchdog
from .log_writer import LogWriter, checked_log_folder
from .tracking import FROZEN, OTHER_CLOCK, FrameIntake, tracked_config

_ASKEW = 0.5  # rad between the camera and the host
OWN_FILTERS_PATIENCE = 2.0  # times the default silence of the config's camera, since such a filter may have an IMU


class Controller:
    """A controller runs an agent in your own control loop, without an environment. It has never flown on hardware.

    Give `measure` each pose of your tracker, and call `command` once every `period` seconds. With a filter of your own,
    call `step` instead. Units are SI, and the frame is the simulator's: the origin is the host's centre, the docking
    rod points along `config.dock_axis`, and a table's z is up. Call the methods from one thread.

    Past one of the config's `limits`, it brakes on its own estimate, and then keeps the valves shut until `reset`.

    Args:
        agent: A name such as `"potential"`, `"pd"` or `"pretrained"` (the default), a training run, a policy file or
            tuned gains, as for `make_agent`.
        config: The config of the vehicle and its host. It defaults to the training run's, or else the default config.
        task: The task whose settings the agent uses. It defaults to the training run's, or else Dock.
        thruster_model: A thruster model in place of the config's, as for an environment. It learns from the poses.
        log: A folder in which each flight of `command` gets a log, as `flight-1`, `flight-2` and so on.

    Attributes:
        period: The time between calls to `command` or `step`, in s.
    """

    def __init__(
        self,
        agent: str | os.PathLike[str] = "pretrained",
        config: ConfigLike = None,
        task: str | None = None,
        *,
        thruster_model: Any = None,
        log: str | os.PathLike[str] | None = None,
    ) -> None:
        self._build, self._name, needs = find_builder(agent), str(agent), {}
        if not (isinstance(agent, str) and agent in AGENTS):
            folder = Path(agent) if Path(agent).is_dir() else Path(agent).parent
            config = folder / "config.toml" if config is None and (folder / "config.toml").is_file() else config
            task = task or _task_of(folder / "run.json")
            policy = Policy.load(Path(agent)) if stored_gains(Path(agent)) is None else None
            if policy and (policy.wrappers or policy.observation_type == "readings"):
                raise InputError(
                    f"{agent} needs an environment's wrappers or an IMU, which Controller does not provide"
                )
            needs = policy.needs if policy else {}
        self.config = with_thruster_model(load_config(config), thruster_model)
        self.task = checked_task_id(task or "dock", may_import=True)
        self._regressor = None if isinstance(thruster_model, str | Mapping | ThrusterModel) else thruster_model
        self._interface = {"action_type": "binary", "observation_type": "estimate", "decision_interval": 1} | needs
        self._check_world()
        self.period: float = self.config.step * self._interface["decision_interval"]
        self._planar = self.config.vehicle.planar
        self._bounds = FlightLimits.of(tracked_config(self.config), make_rules(self.task, self.config).range)
        self._logs = None if log is None else checked_log_folder(Path(log))
        self._chains: dict[bool, Chain] = {}  # by whether it is on the tracker
        self.reset()
        self._chain(tracked=self._learns or self._pulses)

    def _check_world(self) -> None:
        layout = layout_of(self.task, self.config)
        if self.config.host._has_attitude:
            raise InputError(
                "Controller is not given the host's attitude, so the host must be a sphere that does not turn"
            )
        if self.config.thruster_model.kind == EXACT:
            raise InputError('a real vehicle does not know its true valves, so thruster_model cannot be "exact"')
        if any(not field.name.startswith(("goal_", "valve_")) for field in layout.fields[len(layout.common) :]):
            raise InputError(
                f"{self.task} observes neighbours, a battery or values of its own, which a controller is not given"
            )
        if self.config.vehicle.thrusters == load_config("atmos").vehicle.thrusters:
            note = 'The preset "atmos" is in PX4\'s frame, with z down. For states with z up, use "atmos-z-up".'
            warnings.warn(note, Note, stacklevel=3)

    @property
    def _learns(self) -> bool:
        return self.config.thruster_model.kind != DESIGN

    @property
    def _pulses(self) -> bool:
        """Whether the agent is one that modulates the pulses' width."""
        return self.config.vehicle._pulses and needs_precision(self.task, self.config)

    def _chain(self, tracked: bool) -> Chain:
        if tracked not in self._chains:
            config, interface = self.config, self._interface
            own = tracked_config(config) if tracked else config.model_copy(update={"navigation": TRUTH})
            if tracked and config.vehicle._pulses and interface["decision_interval"] == 1:
                interface = interface | {"action_type": "box"}
            if tracked and not config.sensors.camera._must_point:  # or else it keeps pointing as it was trained to
                config = config.model_copy(update={"navigation": TRACKER})
            self._chains[tracked] = Chain(self._build, self.task, own, config, interface, self._regressor)
        return self._chains[tracked]

    def reset(self) -> None:
        """Forget the last flight, with what was learned in it and why it stopped. Call this before each new flight."""
        for chain in self._chains.values():
            chain.reset()
        self._watchdog = Watchdog(self.config, self.period)
        self._tracking: FrameIntake | None = None
        self._writer: LogWriter | None = None
        self._start: Floats | None = None  # the state at the first command
        self._last_time, self._waiting = -math.inf, WAITING
        self._last_pose, self._unmoved = np.empty(0), 0.0  # of `step`, and the time since valves fired at that pose
        self._has_warned = False

    @property
    def status(self) -> str:
        """This is `"flying"`, or else it begins with `"waiting"`, `"braking"` or `"stopped"`, and says why."""
        return self._waiting if self._start is None and self._watchdog.reason is None else self._watchdog.status

    @property
    def estimate(self) -> Floats | None:
        """These are the 13 numbers of the state that the last `command` believed, or `None` before the flight."""
        return self._tracking.state if self._tracking and self._tracking.is_flying else None

    @property
    def log_folder(self) -> Path | None:
        """This is the folder of the present flight's log, once it has a row."""
        return self._writer and self._writer.folder

    def measure(self, time: float, position: ArrayLike, attitude: ArrayLike) -> None:
        """Take a tracker's raw pose of `vehicle.tracked_point`, at any rate and up to 0.5 s late.

        Frames that are outlying, repeated or out of order are passed over. Leave out a lost frame, since a number that
        is not finite ends the flight. The first call may take some seconds to compile.

        Args:
            time: When the pose was captured, in s on the clock that `command` is given.
            position: The position, in m. For a planar vehicle it may be (x, y).
            attitude: The quaternion (x, y, z, w) from the body frame to the simulator's, or a planar vehicle's yaw.
        """
        tracking = self._tracked()
        try:
            time = numbers("time", time, 1).item()
            pose = vector("position", position, self._planar), quaternion("attitude", attitude, self._planar)
        except NotFiniteError:
            self._watchdog.trip("a pose is not finite" if tracking.is_flying else None)
        except NoAttitudeError:  # in flight it is a lost frame, and before that a mistake, unless it is all zeros
            if not tracking.is_flying and np.any(attitude):
                raise
        else:
            used = tracking.take(time, *pose)
            self._log(lambda writer: writer.pose(time, *pose, used))

    def command(
        self,
        time: float,
        goal: ArrayLike | None = None,
        goal_attitude: ArrayLike | None = None,
        *,
        goal_velocity: ArrayLike | None = None,
        goal_rate: ArrayLike | None = None,
        goal_kind: str | None = None,
    ) -> Floats:
        """Choose each valve's pulse for the period that starts now, from the poses so far.

        Args:
            time: The present, in s.
            goal: Where the centre of mass is to go, in m. It defaults to the dock, or on Pose and Track to where the
                flight began.
            goal_attitude: On Pose and Track, the attitude to reach. It defaults to that at which the flight began.
            goal_velocity, goal_rate: On Pose and Track, the goal's velocity and body rate. They default to rest.
            goal_kind: `"dock"`, `"waypoint"` or `"standoff"`. It defaults to `"waypoint"` if a `goal` is given.

        Returns:
            For each valve, the share of the period for which to open it, from the start. All are 0 while it waits or
                has stopped, and all are 0 or 1 unless `vehicle.minimum_on_time` is less than the period.
        """
        tracking, chain, watchdog = self._tracked(), self._chain(tracked=True), self._watchdog
        shut = np.zeros(self.config.vehicle.valve_count)
        try:
            wanted = checked_goal(self.task, self.config, goal, goal_attitude, goal_velocity, goal_rate, goal_kind)
        except NotFiniteError:
            wanted = checked_goal(self.task, self.config)
            watchdog.trip("the goal is not finite")
        pause = (time := _seconds(time)) - self._last_time
        if not math.isfinite(time) or (tracking.is_flying and not 0 < pause <= LONGEST_PAUSE):
            watchdog.trip(BAD_TIME, brakes=False)
            self._log(lambda writer: writer.shut(self.status))
            return shut
        self._last_time, age = time, tracking.age(time)
        if not tracking.is_flying and abs(age) > tracking.fresh:
            newest = f"; the newest is {age:.3g} s old" if age > 0 else f"; {OTHER_CLOCK}"
            self._waiting = WAITING + newest * math.isfinite(age)
            return shut

        if tracking.is_flying and pause > self.period + self._bounds.silence:
            watchdog.trip(PAUSED)
        tracking.is_flying = True
        if age > self._bounds.silence:
            watchdog.trip(f"{tracking.problem}, and the last good pose is over {self._bounds.silence:g} s old")
        chain.learn()
        tracking.believe(time)
        state = tracking.state
        watchdog.trip(self._bounds.passed_by(state, tracking.velocity_sd))
        duties, aim = self._fly(chain, state, wanted)
        tracking.note(duties)
        self._log(lambda writer: writer.command(time, state, duties, aim, self.status))
        return duties

    def step(
        self,
        position: ArrayLike,
        velocity: ArrayLike,
        attitude: ArrayLike,
        rate: ArrayLike,
        goal: ArrayLike | None = None,
        *,
        goal_kind: str | None = None,
        goal_attitude: ArrayLike | None = None,
        goal_velocity: ArrayLike | None = None,
        goal_rate: ArrayLike | None = None,
        gains: ArrayLike | None = None,
        position_sd: float = 0.0,
        velocity_sd: float = 0.0,
        fix_age: float = 0.0,
        propellant: float = 1.0,
        leaks: ArrayLike | None = None,
    ) -> NDArray[np.bool_]:
        """Choose the valves to hold open for the next period, given the estimate of a filter of your own.

        For a planar vehicle, vectors may be given as (x, y), the attitude as a yaw angle in rad, and the rate as one
        number. Once the config sets any of its `limits`, they all hold here too, and a state that stays the same while
        valves fire counts as frozen. Otherwise, passing a default limit gives only a warning.

        Args:
            position: The position, in m.
            velocity: The velocity, in m/s.
            attitude: The quaternion (x, y, z, w) that rotates the body frame into the simulator's frame.
            rate: The angular velocity in the body frame, in rad/s.
            goal: The target position of the centre of mass, in m. It defaults to the dock.
            goal_kind: `"dock"`, `"waypoint"` or `"standoff"`. It defaults to `"waypoint"` if a `goal` is given, and to
                `"dock"` otherwise.
            goal_attitude, goal_velocity, goal_rate: As for `command`.
            gains: Each valve's thrust scale factor (actual over configured thrust), if your filter estimates them. They
                default to 1.
            position_sd, velocity_sd: The standard deviations of your estimate, in m and m/s. They default to 0.
            fix_age: The time since the last camera fix, in s. It defaults to 0.
            propellant: The remaining propellant, as a fraction of a full tank. It defaults to 1.
            leaks: Each valve's thrust while commanded shut, as a fraction of its configured thrust. It is about 1 for a
                valve that is stuck open, and defaults to 0.

        Returns:
            A boolean array with one entry for each valve, true where the valve should be open.
        """
        if self._learns or self._interface["action_type"] != "binary":
            raise InputError("step gives whole periods and has no poses to learn from; use measure and command")
        planar, count = self._planar, self.config.vehicle.valve_count
        wanted = checked_goal(self.task, self.config, goal, goal_attitude, goal_velocity, goal_rate, goal_kind)
        motion = [vector("position", position, planar), vector("velocity", velocity, planar)]
        try:
            attitude = quaternion("attitude", attitude, planar)
        except TiltError as error:
            warnings.warn("The attitude of this planar vehicle is tilted, and only its yaw is taken.", Note, 2)
            attitude = error.upright
        state = np.concatenate([*motion, attitude, body_rate("rate", rate, planar)])
        doubts = {"position_sd": position_sd, "velocity_sd": velocity_sd, "fix_age": fix_age, "propellant": propellant}
        beliefs = {name: np.array(positive_number(name, value, or_zero=True)) for name, value in doubts.items()}
        gains = np.ones(count) if gains is None else numbers("gains", gains, count)
        leaks = np.zeros(count) if leaks is None else numbers("leaks", leaks, count)

        chain = self._chain(tracked=False)
        fill(chain.batch.valve_beliefs, "gain", gains[None])
        fill(chain.batch.valve_beliefs, "leak", leaks[None])
        for name, values in (beliefs | {"state": state}).items():
            fill(chain.batch.beliefs, name, values[None])
        self._watch_own_filter(state, velocity_sd, fix_age)
        valves = self._fly(chain, state, wanted)[0] > 0
        self._unmoved += self.period * bool(self._unmoved or valves.any())
        return valves

    def _watch_own_filter(self, state: Floats, velocity_sd: float, fix_age: float) -> None:
        pose, last_pose = np.concatenate([state[:3], state[6:10]]), self._last_pose
        self._last_pose, self._unmoved = pose, self._unmoved * np.array_equal(pose, last_pose)
        is_frozen = self._unmoved > self._bounds.silence
        too_old = f"the last fix is over {self._oldest_fix:g} s old" if fix_age > self._oldest_fix else None
        reason = FROZEN if is_frozen else too_old or self._bounds.passed_by(state, velocity_sd)
        if self._limits_step:
            self._watchdog.trip(reason, brakes=not is_frozen)
        elif reason and not self._has_warned:
            self._has_warned = True
            warnings.warn(f"step flies on although {reason}. Set the config's limits to make it stop.", Note, 3)

    @property
    def _limits_step(self) -> bool:
        """A program that knows of no limits never reads the status, so `step` must not stop on it unasked."""
        return self.config.limits != Limits()

    @functools.cached_property
    def _oldest_fix(self) -> float:
        believed = FlightLimits.of(believed_config(self.config, self.task), math.inf)
        return self.config.limits.silence or OWN_FILTERS_PATIENCE * believed.silence + self.config.sensors.camera.delay

    def _fly(self, chain: Chain, state: Floats, wanted: Goal) -> tuple[Floats, Goal]:
        """Return the duties for the chain's belief, and the goal with what it left open filled in."""
        if self._start is None:
            self._start = state
            self._note_heading(chain, state)
        watchdog = self._watchdog
        goal = wanted._replace(state=np.where(np.isnan(wanted.state), self._start, wanted.state))
        if watchdog.reason is not None and not watchdog.has_stopped:
            watchdog.follow_braking(state)
        if watchdog.has_stopped:
            return np.zeros(self.config.vehicle.valve_count), goal
        return chain.duties(goal, brakes=watchdog.reason is not None), goal

    def _note_heading(self, chain: Chain, state: Floats) -> None:
        """A policy for a port has only met the task's starts, which face the host unless the config says otherwise."""
        if not isinstance(chain.agent, GuidedAgent) or holds_pose(self.task) or not has_attitude_goal(self.task):
            return
        trained = (self.config.task.start and self.config.task.start.pointing) or 0.0
        camera_H = rotate(quat(state[6:10]), self.config.vehicle.camera_axis)
        if np.dot(camera_H, -state[:3]) < math.cos(min(trained + _ASKEW, math.pi)) * np.linalg.norm(state[:3]):
            note = 'The vehicle does not face the host. From such a start a policy often hits it; "planner" does not.'
            warnings.warn(note, Note, stacklevel=4)

    def _tracked(self) -> FrameIntake:
        if self._tracking is None:
            chain = self._chain(tracked=True)
            self._rehearse(chain)
            self._tracking = FrameIntake(chain.batch, self._bounds.silence)
        return self._tracking

    def _rehearse(self, chain: Chain) -> None:
        """Run all that a flight will, so that nothing has to compile in the middle of one."""
        tracking = FrameIntake(chain.batch, self._bounds.silence)
        position, attitude = 3 * np.array(self.config.dock_position), np.array([0.0, 0.0, 0.0, 1.0])
        for step in range(2):
            tracking.take(step * self.config.step, position, attitude)
            chain.learn()
            tracking.believe(step * self.config.step)
            tracking.note(chain.duties(Goal(tracking.state, GoalKind.WAYPOINT), brakes=bool(step)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Note)  # they were given when the agent was first built
            chain.reset()

    def _log(self, write: Callable[[LogWriter], None]) -> None:
        """A full disk ends the log, and not the flight."""
        if self._logs is not None:
            try:
                self._writer = self._writer or LogWriter(self._logs, self.config, self.task, self._name, self.period)
                write(self._writer)
            except (OSError, InputError) as error:
                self._logs = None
                warnings.warn(f"The flight is no longer logged: {error}", Note, stacklevel=3)


def _seconds(time: Any) -> float:
    try:
        return float(time)
    except (TypeError, ValueError):
        raise InputError(f"time must be a number of seconds, not {time!r:.80}") from None


def _task_of(path: Path) -> str | None:
    if not path.is_file():
        return None
    try:
        return checked_task_id(json.loads(read_text(path, MAX_FILE_BYTES * 64))["env_id"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot take the task from {path}: {error}; name one") from None
