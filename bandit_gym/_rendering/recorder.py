"""From a running simulator to frames: the trails that it does not keep itself."""

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import gather
from bandit_gym._physics.outcomes import OUTCOME_NAMES, GoalKind
from bandit_gym._physics.valve_masks import to_valves
from bandit_gym._rendering.frame import TRAIL_POINTS, draw_scene
from bandit_gym._rendering.scene import LedImage, Scene, swarm_scene
from bandit_gym._sim.simulator import Simulator
from bandit_gym._sim.swarm_state import read_swarm, swarm_outcome
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._registry import TASKS, is_swarm
from bandit_gym.tasks._task import replaces

_POINTS_IN_ALL = 2**22  # 50 MB, shared by the drones of a large batch


class Recorder:
    """Each drone's path, in a fixed number of points: a full trail drops every other one."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        half = max(min(TRAIL_POINTS, _POINTS_IN_ALL // simulator.size) // 2, 1)
        self._trails = np.zeros((simulator.size, 2 * half, 3), np.float32)
        self._strides = np.ones(simulator.size, np.int64)  # point j is the position after j × stride decisions

    def record(self) -> None:
        """Note where everyone is. Call it after every step and reset; a second call changes nothing."""
        trails, strides, decisions = self._trails, self._strides, self._decisions()
        capacity = trails.shape[1]
        strides[decisions == 0] = 1
        full = decisions >= capacity * strides
        trails[full, : capacity // 2] = trails[full, ::2]
        strides[full] *= 2
        due = decisions % strides == 0
        trails[due, decisions[due] // strides[due]] = self._simulator.truth("state")[due, :3]

    def forget_trails(self) -> None:
        """After a restore, each trail begins where its drone is."""
        self._trails[:] = self._simulator.truth("state")[:, None, :3]
        self._strides = 2 ** np.ceil(np.log2(self._decisions() // self._trails.shape[1] + 1)).astype(np.int64)

    def _decisions(self) -> NDArray[np.int64]:
        """How many each drone has flown. The last of an episode may be cut short."""
        return -(-self._simulator.truth("steps") // self._simulator.decision_interval)

    def time(self, env: int) -> float:
        return self._simulator.config.vehicle._seconds(self._simulator.truth("steps").item(env))

    def scene(self, env: int) -> Scene:
        simulator = self._simulator
        simulator.require_start("render")
        steps = simulator.truth("steps").item(env)
        points = self._decisions()[env] // self._strides[env] + 1
        if is_swarm(simulator.task_id):
            return self._swarm_scene(env, steps, points)
        images = None
        if simulator.config.sensors.camera.preset == "leds":
            images = simulator.instruments.cameras[0].read(simulator.drones, np.ones(simulator.size, np.bool_), True)
        return Scene(
            task=simulator.task_id,
            config=simulator.config,
            state=simulator.truth("state")[env],
            trail_H=self._trails[env, :points].astype(np.float64),
            commanded=to_valves(simulator.truth("command")[env], simulator.config.vehicle.valve_count) > 0,
            thrust=simulator.truth("thrust")[env],
            time=simulator.config.vehicle._seconds(steps),
            firings=simulator.truth("firings").item(env),
            delta_v=simulator.truth("delta_v").item(env),
            propellant=simulator.truth("propellant").item(env),
            outcome=OUTCOME_NAMES[simulator.outcomes[env]],
            landmarks=self._landmarks(env),
            stage=0
            if replaces(TASKS[simulator.task_id], "goal")
            else gather(simulator.missions, "stage", simulator.size).item(env),
            host_attitude=simulator.host_states()[env, :4],
            image=images and LedImage(images.pixels[env], images.seen[env], images.found.item(env)),
        )

    def _landmarks(self, env: int) -> Landmarks:
        """A task that sets its goals in NumPy has no fixed ones, so the present goal is shown."""
        simulator = self._simulator
        if not replaces(TASKS[simulator.task_id], "goal"):
            return simulator.rules.landmarks
        goal_H, kind = (gather(simulator.missions, key, np.array([env])) for key in ("goal_H", "goal_kind"))
        return Landmarks(goal_H[kind != GoalKind.DOCK], tolerance=simulator.config.task.tolerance)

    def _swarm_scene(self, env: int, steps: int, points: int) -> Scene:
        simulator = self._simulator
        drone = env % simulator.rules.group
        own = slice(env - drone, env - drone + simulator.rules.group)
        return swarm_scene(
            simulator.task_id,
            simulator.config,
            simulator.rules.landmarks,
            read_swarm(simulator, own.start),
            self._trails[own, :points].astype(np.float64),
            simulator.config.vehicle._seconds(steps),
            swarm_outcome(OUTCOME_NAMES[outcome] for outcome in simulator.outcomes[own]),
            drone,
        )

    def frame(self, env: int) -> NDArray[np.uint8]:
        return draw_scene(self.scene(env))
