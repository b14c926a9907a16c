"""Frames a second of dense SLAM at 320x240, and its memory over many laps.

With `pip install open3d-cpu`, Open3D's RGB-D odometry runs beside it. That is given the true depth, and builds no map.
"""

import importlib.util
import os
import resource
import time

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OPENCV_FOR_THREADS_NUM"] = "1"

import cv2
import numpy as np

from eyecell.dense.settings import DenseSettings
from eyecell.dense.slam import DenseSlam
from eyecell.dense.warm_up import warm_up
from eyecell.files.footage import read_ahead
from eyecell.sim.capsule import LENS, RATE, ROUTES, Capsule

LAPS = 4


def memory() -> None:
    """The route goes on past its end without repeating itself."""
    capsule, slam = Capsule("loopy"), DenseSlam(DenseSettings(), LENS)
    shots = read_ahead(capsule.render(index / RATE) for index in range(LAPS * capsule.count))
    for index, shot in enumerate(shots, start=1):
        slam.update(shot.stamp, shot.image)
        if index % capsule.count == 0:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"{index} frames: {slam.model.map.count} surfels, {len(slam.model.graph.kept)} keyframes,",
                f"{peak:.0f} MB with the simulator",
            )


def speed(route: str) -> None:
    shots, slam, marks, counts = list(Capsule(route).shots()), DenseSlam(DenseSettings(), LENS), [], []
    for shot, frame in zip(shots, read_ahead((slam.prepare(shot.image),) for shot in shots), strict=True):
        slam.place(shot.stamp, *frame)
        marks.append(time.perf_counter())
        counts.append(slam.model.map.count)
    periods = np.diff(marks)
    near = periods[np.abs(np.array(counts[1:]) - 300_000) < 100_000]
    print(
        f"{route}: {1 / near.mean():.0f} frames/s with 200,000 to 400,000 surfels;",
        f"{1 / periods.mean():.0f} over the whole route,",
        f"to {counts[-1]} surfels; the slowest frame takes {1e3 * periods.max():.0f} ms",
    )
    if importlib.util.find_spec("open3d"):
        print(f"  Open3D: {open3d_rate(shots[:100]):.0f} frames/s")


def open3d_rate(shots: list) -> float:
    """Its tensor pipeline, with the hybrid cost. Its thresholds suit a room, so the stomach is enlarged 100 times."""
    import open3d as o3d

    images = [
        o3d.t.geometry.RGBDImage(
            *(
                o3d.t.geometry.Image(o3d.core.Tensor(a))
                for a in (cv2.cvtColor(s.image, cv2.COLOR_BGR2RGB), 100 * s.depth)
            )
        )
        for s in shots
    ]
    started = time.perf_counter()
    for new, old in zip(images[1:], images, strict=False):
        o3d.t.pipelines.odometry.rgbd_odometry_multi_scale(
            new, old, o3d.core.Tensor(LENS.matrix), depth_scale=1, depth_max=10
        )
    return (len(shots) - 1) / (time.perf_counter() - started)


if __name__ == "__main__":
    warm_up()
    memory()
    for name in ROUTES:
        speed(name)
