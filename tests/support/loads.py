"""Calibration loads on the simulated gratings."""

import numpy as np

from eyecell.signals import Truth


def steady_sample(sensor, force=(0.0, 0.0), distance=0.0, time=0.0):
    """The mean of 50 samples, with `force` at `distance` from the tip, after `time` seconds of warming."""
    zero, none, force = np.zeros(3), np.zeros(2), np.array(force)
    truth = Truth(
        time, np.eye(4), zero, zero, force if distance else none, none if distance else force, distance, 0, 0, False
    )
    return np.nanmean([sensor.sample(truth).values for _ in range(6)][1:], axis=(0, 1))


def loads_csv(sensor, tool, count=60, stiffness=3.9e-3):
    rng, rows = (
        np.random.default_rng(0),
        ["fx (mN),fy (mN),distance_mm,deflection_um," + ",".join(f"w{k}" for k in range(1, 10))],
    )
    for index in range(count):
        force, distance = rng.uniform(-0.1, 0.1, 2), rng.uniform(0.005, 0.025) * (index % 2)
        bend = np.linalg.norm(force) * (tool.shaft.length - distance) ** 3 / stiffness + rng.normal(0, 5e-6)
        wavelengths = 1e9 * steady_sample(sensor, force, distance, time=60.0 * (index % 3))
        rows.append(",".join(f"{value:.6f}" for value in (*1e3 * force, 1e3 * distance, 1e6 * bend, *wavelengths)))
    return "\n".join(rows) + "\n"
