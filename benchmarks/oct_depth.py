"""Zhou's experiment on simulated cubes: 20 µm steps from above the ILM down to the RPE. It takes a few minutes."""

import itertools

import numpy as np

from eyecell.files.tool import load_tool
from eyecell.oct.settings import OctSettings
from eyecell.oct.tracker import NeedleTracker
from eyecell.sim.needle_rig import NeedleRig
from eyecell.sim.sensors.oct import CUBE_SHAPE, CUBE_SPACING

ANGLES = [(20, 0), (30, 35), (45, 0), (40, 90), (55, -60), (60, 170)]
"""Tilt from the beam and heading from the B-scans, in degrees. Each has a seed of its own."""
STEP = 20e-6


def main() -> None:
    print("tilt heading volumes  worst error of the depth under the ILM, and of the height over the RPE")
    for seed, angles in enumerate(ANGLES):
        rig, tracker = NeedleRig(seed, CUBE_SHAPE, CUBE_SPACING), NeedleTracker(OctSettings(), load_tool().needle)
        errors = []
        for depth in itertools.chain(np.linspace(-260e-6, -180e-6, 5), itertools.count(-2 * STEP, STEP)):
            volume, truth = rig.scan(depth, *np.radians(angles))
            if truth.clearance < 0:
                break
            needle = tracker.update(volume)
            errors.append([needle.depth - truth.depth, needle.clearance - truth.clearance])
        under, over = 1e6 * np.abs(errors).max(axis=0)
        print(f"{angles[0]:4} {angles[1]:7} {len(errors):7}  {under:.1f} µm, {over:.1f} µm", flush=True)


if __name__ == "__main__":
    main()
