"""From a running simulator to frames: the trails that it does not keep itself."""

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import gather
from bandit_gym._physics.outcomes import OUTCOME_NAMES
from bandit_gym._rendering.frame import TRAIL_POINTS, draw_scene
from bandit_gym._rendering.scene import LedImage, Scene
from bandit_gym._sim.simulator import Simulator
from bandit_gym._sim.swarm_state import swarm_fields, swarm_from, swarm_outcome
from bandit_gym._stages.goals import goal_states
from bandit_gym.tasks._registry import is_swarm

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
        viewer = env % simulator.rules.group
        own = env - viewer + np.arange(simulator.rules.group)
        drones = swarm_from((gather(*field, own) for field in swarm_fields(simulator)), simulator.config)
        image = None
        if not is_swarm(simulator.task_id) and simulator.config.sensors.camera.preset == "leds":
            fix = simulator.instruments.cameras[0].read(simulator.drones, np.ones(simulator.size, np.bool_), True)
            image = LedImage(fix.pixels[env], fix.seen[env], fix.found.item(env))
        return Scene(
            task=simulator.task_id,
            config=simulator.config,
            landmarks=simulator.rules.landmarks,
            drones=drones,
            trails_H=self._trails[own, : self._decisions()[env] // self._strides[env] + 1].astype(np.float64),
            host_attitude=simulator.host_states()[env, :4],
            time=self.time(env),
            outcome=swarm_outcome(OUTCOME_NAMES[outcome] for outcome in simulator.outcomes[own]),
            image=image,
            viewer=viewer,
        ).with_present_goal(goal_states(simulator.world)[env])

    def frame(self, env: int) -> NDArray[np.uint8]:
        return draw_scene(self.scene(env))
