"""From a running simulator to frames: the trails that it does not keep itself."""

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import gather
from bandit_gym._envs.actions import to_valves
from bandit_gym._physics.constants import STEPS_PER_SECOND
from bandit_gym._rendering.frame import TRAIL_POINTS, draw_scene
from bandit_gym._rendering.scene import Scene, swarm_scene
from bandit_gym._sim.outcomes import OUTCOME_NAMES
from bandit_gym._sim.simulator import Simulator
from bandit_gym._sim.swarm_state import read_swarm, swarm_outcome

_POINTS_IN_ALL = 2**22  # 50 MB, shared by the members of a large batch


class Recorder:
    """Each member's path, in a fixed number of points: a full trail drops every other one."""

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

    def _decisions(self) -> NDArray[np.int64]:
        """How many each member has flown. The last of an episode may be cut short."""
        return -(-self._simulator.truth("steps") // self._simulator.decision_interval)

    def scene(self, member: int) -> Scene:
        simulator = self._simulator
        simulator.require_start("render")
        steps = simulator.truth("steps").item(member)
        points = self._decisions()[member] // self._strides[member] + 1
        if simulator.neighbours is not None:
            return self._swarm_scene(member, steps, points)
        return Scene(
            task=simulator.task_id,
            vehicle=simulator.config.vehicle,
            state=simulator.truth("state")[member],
            trail_H=self._trails[member, :points].astype(np.float64),
            commanded=to_valves(simulator.truth("command")[member]) > 0,
            thrust=simulator.truth("thrust")[member],
            time=steps / STEPS_PER_SECOND,
            firings=simulator.truth("firings").item(member),
            delta_v=simulator.truth("delta_v").item(member),
            propellant=simulator.truth("propellant").item(member),
            outcome=OUTCOME_NAMES[simulator.outcomes[member]],
            landmarks=simulator.task.landmarks,
            stage=gather(simulator.missions, "stage", simulator.size).item(member),
        )

    def _swarm_scene(self, member: int, steps: int, points: int) -> Scene:
        simulator = self._simulator
        drone = member % simulator.task.group
        own = slice(member - drone, member - drone + simulator.task.group)
        return swarm_scene(
            simulator.task_id,
            simulator.config.vehicle,
            simulator.task.landmarks,
            read_swarm(simulator, own.start),
            self._trails[own, :points].astype(np.float64),
            steps / STEPS_PER_SECOND,
            swarm_outcome(OUTCOME_NAMES[outcome] for outcome in simulator.outcomes[own]),
            drone,
        )

    def frame(self, member: int) -> NDArray[np.uint8]:
        return draw_scene(self.scene(member))
