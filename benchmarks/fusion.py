"""Time forces and fusion on the recorded sclera trial, beside the paper's two filters in FilterPy."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time

import numpy as np
from filterpy.kalman import KalmanFilter

from eyecell.cell import CellSettings, load_settings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.files.tool import Tool, load_tool
from eyecell.force.estimator import ForceEstimator
from eyecell.fusion.filters import compliance
from eyecell.fusion.tip_fusion import TipFusion
from eyecell.messages import topics
from eyecell.signals import Stamped, Wavelengths

Step = tuple[Wavelengths, Stamped, Stamped | None]


def record(settings: CellSettings) -> list[Step]:
    loop, readings = ClosedLoop(settings), []
    advance = loop.simulator.advance
    loop.simulator.advance = lambda: readings.append(advance()) or readings[-1]
    tips = loop.run()[topics.TIP_STATE]
    return [
        (r.wavelengths, Stamped(tip.stamp, tip.unbent), r.stereo_tip) for r, tip in zip(readings, tips, strict=True)
    ]


def ours(settings: CellSettings, tool: Tool, steps: list[Step]) -> None:
    estimator, fusion = ForceEstimator(settings.force_estimator, tool.fbg), TipFusion(settings.tip_fusion, tool.shaft)
    for batch, unbent, stereo in steps:
        fusion.add_forces(estimator.update(batch))
        if stereo:
            fusion.add_stereo(stereo)
        fusion.update(unbent)


def with_filterpy(settings: CellSettings, tool: Tool, steps: list[Step]) -> None:
    """At every sample, as the paper runs them, with the offline stiffness and no camera."""
    estimator, depth, tip = ForceEstimator(settings.force_estimator, tool.fbg), KalmanFilter(1, 1), KalmanFilter(3, 3)
    depth.H, depth.Q, depth.R = np.eye(1), 2.5e-9 * np.eye(1), 5e-9 * np.eye(1)
    tip.Q, tip.R = 1e-8 * np.eye(3), np.diag([2e-9, 2e-9, 0])
    for batch, unbent, _ in steps:
        forces, pose = estimator.update(batch), unbent.value
        for force, measured in zip(np.nan_to_num(forces.sclera), forces.insertion_depth, strict=True):
            depth.predict()
            depth.update(measured if 0 < measured < 0.04 else None)
            observation = pose[:3, :3].T / compliance(depth.x[0, 0], tool.shaft.length, tool.shaft.stiffness)
            tip.predict()
            tip.update(np.append(force, 0) + observation @ pose[:3, 3], H=observation)


def main() -> None:
    settings = load_settings(None, [("scenario", "sclera")])
    tool, steps = load_tool(), record(settings)
    print(f"{steps[-1][0].stamp:.0f} s of nine gratings at 1 kHz, kinematics at 100 Hz and stereo at 15 Hz, one thread")
    for name, method in (("eyecell", ours), ("FilterPy", with_filterpy)):
        started = time.perf_counter()
        method(settings, tool, steps)
        print(f"  {name:9} {steps[-1][0].stamp / (time.perf_counter() - started):5.1f} times real time")


if __name__ == "__main__":
    main()
