"""Time a frame, memory and error of vessel SLAM over a long run on one retina, each tenth beside the first.

A plain blur of the same frames shows how much of any change is the machine's.

python benchmarks/slam_endurance.py [FRAMES]
"""

import sys
import time

import cv2
import numpy as np
import psutil
from skimage import data

from eyecell.signals import Stamped
from eyecell.vision.slam import VesselSlam, warm_up

WIDTH, HEIGHT, RATE = 800, 608, 30
MAP_PERIOD = 300
"""Frames between two readings of the map, which are not timed."""


def main(frames: int) -> None:
    cv2.setNumThreads(1)
    warm_up()
    photograph, slam = cv2.cvtColor(data.retina(), cv2.COLOR_RGB2BGR), VesselSlam()
    rng = np.random.default_rng(0)
    noise = np.rint(rng.normal(0, 2, 2 * HEIGHT * WIDTH * 3)).astype(np.int8)
    print(f"{frames} frames of {WIDTH}x{HEIGHT} cut from one photograph, one thread")
    for tenth in np.array_split(np.arange(frames), 10):
        times, blurs, errors, lost = [], [], [], 0
        for index in tenth.tolist():
            x, y = round(200 * np.sin(index / 47)), round(260 * np.sin(index / 71))
            view, start = (
                photograph[400 + y : 400 + y + HEIGHT, 305 + x : 305 + x + WIDTH],
                rng.integers(len(noise) // 2),
            )
            image = cv2.add(view, noise[start : start + view.size].reshape(view.shape), dtype=cv2.CV_8U)
            started = time.perf_counter()
            pose = slam.update(Stamped(index / RATE, image))
            times.append(1e3 * (time.perf_counter() - started))
            errors.append(
                np.hypot(*(pose.map_from_image[:2] @ [WIDTH / 2, HEIGHT / 2, 1] - [WIDTH / 2 + x, HEIGHT / 2 + y]))
            )
            lost += not pose.tracking
            if index % 20 == 0:
                started = time.perf_counter()
                cv2.GaussianBlur(image, (0, 0), 3)
                blurs.append(1e3 * (time.perf_counter() - started))
            if index % MAP_PERIOD == 0:
                slam.centrelines(pose.stamp)
        megabytes = psutil.Process().memory_info().rss / 1e6
        print(
            f"  to frame {index + 1:6}: median {np.median(times):4.1f} ms (a blur {np.median(blurs):.1f} ms),"
            f" {megabytes:4.0f} MB, worst error {max(errors):.2f} px, {lost} lost",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
