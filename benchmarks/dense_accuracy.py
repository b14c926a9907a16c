"""The paper's ablation on the simulated stomach, and what parallax and loop closure gain. It takes ten minutes.

python benchmarks/dense_accuracy.py [SEED]
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from eyecell.dense.settings import DenseSettings
from eyecell.dense.slam import DenseSlam
from eyecell.jobs.capsule_scores import score_capsule
from eyecell.jobs.reconstruct import reconstruct
from eyecell.sim.capsule import LENS, ROUTES, Capsule

ALONE, MEASURED = {"parallax": False}, {"parallax": False, "depth": "measured"}
METHODS = {
    "default": {},
    "no loop closure": {"close_loops": False},
    "near light alone, frame to model": ALONE,
    "near light alone, frame to frame": ALONE | {"tracking": "frame"},
    "near light alone, photometric": ALONE | {"tracking": "photometric"},
    "Tsai-Shah alone, frame to model": ALONE | {"depth": "tsai_shah"},
    "true depth alone, frame to model": MEASURED,
    "true depth alone, frame to frame": MEASURED | {"tracking": "frame"},
    "true depth alone, photometric": MEASURED | {"tracking": "photometric"},
}


def main(seed: int = 0) -> None:
    print("Per cent: the trajectory's error, the surface's, and the surface's when aligned by the trajectory")
    for route in ROUTES:
        capsule = Capsule(route, seed)
        shots = list(capsule.shots())
        truth, distance = np.array([shot.pose for shot in shots]), np.mean([shot.depth.mean() for shot in shots])
        for name, settings in METHODS.items():
            frames = ((s.stamp, s.image, s.depth if settings.get("depth") == "measured" else None) for s in shots)
            result = reconstruct(frames, DenseSlam(DenseSettings(**settings), LENS), print)
            errors = (f"{metric.value:6.2f}" for metric in score_capsule(result, capsule.stomach, truth, distance))
            print(
                f"{route:6}{name:34}",
                *errors,
                f" {np.count_nonzero(result.matches)} of {len(shots)} frames",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
