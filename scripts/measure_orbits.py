"""Measure how far each orbital option moves a coasting drone, and compare that with an independent integration.

    .venv/bin/python scripts/measure_orbits.py

SciPy integrates the host and the drone apart, in an inertial frame. An option's effect is the difference from the
same flight in a circular orbit, and its error is the difference between our effect and SciPy's.
"""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from bandit_gym import BanditEnv, load_config

MU, EARTH, J2 = 3.986004418e14, 6.378e6, 1.08263e-3
OPTIONS = {
    "differential drag": {"air_density": 3e-12},
    "J2": {"j2": True},
    "an eccentricity of 0.01": {"eccentricity": 0.01},
    "the gravity gradient": {"gravity_gradient": True},
}
START = np.array([1.0, 1.0, 1.0, 0, 0, 0, *Rotation.from_euler("y", 0.7).as_quat(), 0, 0, 0])
BASE = {"base": "ideal", "task": {"range": 1000, "time_limit": 10_000}}


def ours(config: Any, seconds: int) -> Any:
    env = BanditEnv(config=config, decision_interval=100)
    env.reset(seed=0, options={"state": START})
    for _ in range(seconds // 10):
        env.step(np.zeros(8, np.int8))
    return env.state[:3], Rotation.from_quat(env.state[6:10])


def hill_frame(position: Any, velocity: Any) -> Rotation:
    x, z = (each / np.linalg.norm(each) for each in (position, np.cross(position, velocity)))
    return Rotation.from_matrix(np.column_stack([x, np.cross(z, x), z]))


def independent(config: Any, seconds: int) -> Any:
    orbit, vehicle, inertia = config.orbit, config.vehicle, np.array(config.vehicle.inertia)

    def pull(r: Any, v: Any, ballistic: float) -> Any:
        radius = np.linalg.norm(r)
        oblate = 1.5 * J2 * orbit.j2 * (EARTH / radius) ** 2 * (np.array([1, 1, 3]) - 5 * (r[2] / radius) ** 2)
        return -MU * r / radius**3 * (1 + oblate) - orbit.air_density / (2 * ballistic) * np.linalg.norm(v) * v

    def slopes(_: float, state: Any) -> Any:
        r, v, offset, drift, q, w = np.split(state, [3, 6, 9, 12, 16])
        host = pull(r, v, orbit.host_ballistic)
        drone = pull(r + offset, v + drift, vehicle.mass / (2.2 * np.pi * vehicle.radius**2))
        up = Rotation.from_quat(q).apply(r, inverse=True)
        torque = orbit.gravity_gradient * 3 * MU / np.linalg.norm(r) ** 5 * np.cross(up, inertia @ up)
        turning = 0.5 * np.append(q[3] * w + np.cross(q[:3], w), -q[:3] @ w)
        return [
            *v,
            *host,
            *drift,
            *(drone - host),
            *turning,
            *np.linalg.solve(inertia, torque - np.cross(w, inertia @ w)),
        ]

    def flown(start: Any, time: float) -> Any:
        return solve_ivp(slopes, (0, time), start, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]

    e, place = orbit.eccentricity, Rotation.from_euler("XZ", [orbit.inclination, orbit.anomaly])
    p, sine, cosine = orbit.radius * (1 - e**2), np.sin(orbit.anomaly), np.cos(orbit.anomaly)
    host = np.concatenate(
        place.apply([[p / (1 + e * cosine), 0, 0], np.sqrt(MU / p) * np.array([e * sine, 1 + e * cosine, 0])])
    )
    frame = hill_frame(host[:3], host[3:])
    start = np.concatenate(
        [host, frame.apply(START[:3]), np.zeros(3), (frame * Rotation.from_quat(START[6:10])).as_quat(), START[10:]]
    )
    # At rest in the Hill frame, the drone moves with that frame's turn.
    later, earlier = (hill_frame(*np.split(flown(start, time)[:6], 2)) for time in (0.1, -0.1))
    start[9:12] = (later.apply(START[:3]) - earlier.apply(START[:3])) / 0.2
    end = flown(start, seconds)
    frame = hill_frame(end[:3], end[3:6])
    return frame.apply(end[6:9], inverse=True), frame.inv() * Rotation.from_quat(end[12:16])


def effect_and_error(option: str, seconds: int) -> tuple[float, float]:
    """Return them in m, or for the gravity gradient in rad."""
    circular, changed = (load_config(BASE | {"orbit": {"anomaly": 0.8} | keys}) for keys in ({}, OPTIONS[option]))
    effects = []
    for fly in (independent, ours):
        (position, attitude), (usual_position, usual_attitude) = fly(changed, seconds), fly(circular, seconds)
        turn = (attitude * usual_attitude.inv()).as_rotvec()
        effects.append(turn if changed.orbit.gravity_gradient else position - usual_position)
    return float(np.linalg.norm(effects[0])), float(np.linalg.norm(effects[1] - effects[0]))


if __name__ == "__main__":
    for name, keys in OPTIONS.items():
        factor, unit = (180 / np.pi, "°") if "gravity_gradient" in keys else (1000, " mm")
        found = [effect_and_error(name, seconds) for seconds in (120, 3600)]
        cells = [f"{float(f'{factor * effect:.2g}'):,g}{unit}, to {error / effect:.2%}" for effect, error in found]
        print(f"| {name} | {' | '.join(cells)} |")
