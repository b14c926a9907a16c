"""Time a guarded control step of each robot, beside SciPy's least squares finding the same step's joints."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time

import numpy as np
from scipy.optimize import least_squares

from eyecell.cell import load_settings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.control.controller import ControlStep
from eyecell.core.resources import share_dir
from eyecell.geometry.spatial import Array
from eyecell.robots.robot import Robot, driven_count
from eyecell.signals import Joints

BASELINE_EVERY = 10
URDF_HOMES = {"six_joint": [0, 0.3, 1.5, 0.3, 0.6, 0], "seven_joint": [0, 0.5, 0, 1.4, 0, 0.7, 0]}


def solve_with_scipy(robot: Robot, start: Array, target: Array) -> None:
    """Zhou's two points, within the joints' limits, with no other guard."""
    count = driven_count(robot)

    def two_points(joints: Array) -> Array:
        return (robot.tool_pose(np.append(joints, target[count:]))[:3] @ [[0, 0], [0, 0], [0, -0.05], [1, 1]]).ravel()

    wanted, bounds = two_points(target[:count]), (robot.lower[:count], robot.upper[:count])
    least_squares(
        lambda joints: 1e3 * (two_points(joints) - wanted), start[:count], bounds=bounds, ftol=1e-3, gtol=1e-4
    )


def time_sweeps(name: str) -> tuple[list[float], list[float]]:
    """Seconds for each step of the sweeps, with the simulator and the estimators running in between."""
    changes = {"scenario": "pivot", "robot": name}
    if name in URDF_HOMES:
        changes |= {"robot": str(share_dir() / f"config/robots/{name}.urdf"), "robot.home": URDF_HOMES[name]}
    loop = ClosedLoop(load_settings(None, changes.items()))
    update, steps, ours, scipy = loop.controller.update, [], [], []

    def timed(sample: Joints, arrival: float) -> ControlStep:
        started = time.perf_counter()
        step = update(sample, arrival)
        steps.append((time.perf_counter() - started, step.setpoint))
        return step

    loop.controller.update = timed
    while not (status := loop.tick()).finished:
        if status.phase.startswith("sweep"):
            ours.append(steps[-1][0])
            if len(ours) % BASELINE_EVERY == 0:
                started = time.perf_counter()
                solve_with_scipy(loop.robot, steps[-2][1].positions, steps[-1][1].positions)
                scipy.append(time.perf_counter() - started)
    return ours, scipy


def main() -> None:
    print("A control step while the shaft swings about the pivot, one thread")
    for name in ("hybrid", "sher", "micron", *URDF_HOMES):
        ours, scipy = time_sweeps(name)
        median, slow = 1e3 * np.percentile(ours, [50, 99])
        baseline = 1e3 * np.median(scipy)
        print(f"  {name:11} median {median:.3f} ms   99th percentile {slow:.3f} ms   SciPy {baseline:.2f} ms")


if __name__ == "__main__":
    main()
