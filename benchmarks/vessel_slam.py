"""Time a frame of vessel SLAM beside frame-to-frame ORB matching, on one thread and the same frames.

python benchmarks/vessel_slam.py [VIDEO_OR_FOLDER]; without one, the frames are simulated.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from eyecell.files.footage import open_footage
from eyecell.files.tool import load_tool
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.spatial import Array
from eyecell.robots.catalogue import RobotSettings, load_robot
from eyecell.signals import Stamped
from eyecell.sim.settings import SimSettings
from eyecell.sim.simulator import Simulator
from eyecell.vision.instruments.segmentation import segment_frame
from eyecell.vision.settings import TipDetectorSettings
from eyecell.vision.slam import VesselSlam, warm_up
from eyecell.vision.tip_detector import locate_tip

FRAMES = 300


class OrbBaseline:
    """1,000 features on the green channel, FAST threshold 5, cross-checked matches, a similarity by RANSAC."""

    def __init__(self) -> None:
        self._orb = cv2.ORB.create(1000, fastThreshold=5)
        self._matcher = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True)
        self._previous: tuple[Array, Array] | None = None

    def update(self, frame: Stamped[Array]) -> None:
        keypoints, descriptors = self._orb.detectAndCompute(cv2.extractChannel(frame.value, 1), None)
        points = cv2.KeyPoint.convert(keypoints)
        if self._previous is not None:
            pairs = np.array([(m.queryIdx, m.trainIdx) for m in self._matcher.match(descriptors, self._previous[1])])
            cv2.estimateAffinePartial2D(points[pairs[:, 0]], self._previous[0][pairs[:, 1]])
        self._previous = points, descriptors


class SlamAndTip:
    def __init__(self) -> None:
        self._slam, self._settings = VesselSlam(), TipDetectorSettings()

    def update(self, frame: Stamped[Array]) -> None:
        segmentation = segment_frame(frame.value)
        self._slam.update(frame, segmentation)
        locate_tip(frame.value, self._settings, segmentation)


def recorded_frames(source: Path) -> list[Stamped[Array]]:
    return [Stamped(*frame) for frame in islice(open_footage(source, 30.0).frames, 2 * FRAMES)]


def simulated_frames() -> list[Stamped[Array]]:
    simulator = Simulator(SimSettings(), load_robot(RobotSettings()), load_tool(), Microscope(), oct=False)
    frames: list[Stamped[Array]] = []
    while len(frames) < FRAMES:
        frames += filter(None, [simulator.advance().frame])
        simulator.render_due_images()
    return frames


def milliseconds(update: Callable[[Stamped[Array]], object], frame: Stamped[Array]) -> float:
    started = time.perf_counter()
    update(frame)
    return 1e3 * (time.perf_counter() - started)


def main() -> None:
    cv2.setNumThreads(1)
    warm_up()
    slam, frames = VesselSlam(), recorded_frames(Path(sys.argv[1])) if sys.argv[1:] else simulated_frames()
    methods = {"vessel SLAM": slam.update, "with the tip": SlamAndTip().update, "ORB baseline": OrbBaseline().update}
    # Frame by frame in turn, so that a change in the machine's speed falls on both.
    times = np.array([[milliseconds(update, frame) for update in methods.values()] for frame in frames])
    print(f"{len(frames)} frames of {frames[0].value.shape[1]}x{frames[0].value.shape[0]}, one thread")
    for name, column in zip(methods, times.T, strict=True):
        median, slow = np.percentile(column, [50, 99])
        print(f"  {name:14} median {median:5.1f} ms   mean {column.mean():5.1f} ms   99th percentile {slow:5.1f} ms")
    ours, _, baseline = np.median(times, axis=0)
    print(f"  the baseline takes {baseline / ours:.1f} times as long")
    readings = []
    for index in range(40):
        slam.update(frames[-1])
        if index % 8 == 7:
            readings.append(milliseconds(lambda frame: slam.centrelines(frame.stamp), frames[-1]))
    print(f"  reading the map and its centrelines takes {np.median(readings):.0f} ms")


if __name__ == "__main__":
    main()
