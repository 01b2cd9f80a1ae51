import numpy as np
import pytest


class Table:
    """A planar vehicle and its tracker, integrated here. A vector in the plane is a complex number."""

    TICK = 0.01

    def __init__(self, controller, seed=0, position=1.5 + 0.4j, yaw=2.0, wiring=None, latency=0.04, frame=1):
        self.controller, self.rng, self.latency, self.frame = controller, np.random.default_rng(seed), latency, frame
        vehicle = controller.config.vehicle
        effects = vehicle.impulses / vehicle.step * self.rng.uniform(0.85, 1.15, (vehicle.valve_count, 1))
        self.effects = effects[slice(None) if wiring is None else wiring]
        self.point, self.droop = complex(*vehicle.tracked_point[:2]), controller.config.errors.droop
        self.position, self.velocity, self.yaw, self.spin, self.ticks = position, 0j, yaw, 0.0, 0
        self.in_transit, self.duties = [], np.zeros(vehicle.valve_count)

    def fly(self, seconds, spoil=lambda frame: frame, stalled=False, **goal):
        """`spoil` may change each frame (time, position, yaw), or return None for a lost one."""
        period = round(self.controller.period / self.TICK)
        for _ in range(round(seconds / self.TICK)):
            time, phase = 1e9 + self.ticks * self.TICK, self.ticks % period
            seen = self.position + self.point * np.exp(1j * self.yaw)
            if self.ticks % self.frame == 0 and self.rng.random() > 0.05:
                self.in_transit.append(
                    (time, self.rng.normal([seen.real, seen.imag], 1e-3), self.rng.normal(self.yaw, 5e-3))
                )
            while self.in_transit and self.in_transit[0][0] + self.latency <= time + 1e-4:
                if (frame := spoil(self.in_transit.pop(0))) is not None:
                    self.controller.measure(*frame)
            if phase == 0:
                self.duties = 0 * self.duties if stalled else self.controller.command(time, **goal)
            opened = (self.duties * period - phase).clip(0, 1)
            x, y, *_, turn = opened @ self.effects / (1 + self.droop * max(opened.sum() - 1, 0))
            push = complex(x, y) * np.exp(1j * self.yaw)
            self.position += self.TICK * (self.velocity + 0.5 * self.TICK * push)
            self.yaw += self.TICK * (self.spin + 0.5 * self.TICK * turn)
            self.velocity, self.spin, self.ticks = (
                self.velocity + self.TICK * push,
                self.spin + self.TICK * turn,
                self.ticks + 1,
            )


@pytest.fixture
def table():
    return Table
