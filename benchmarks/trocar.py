"""Measure the trocar detector on drawn patients: single pairs of images, and a tool that is steered in by it.

`python benchmarks/trocar.py [FIRST LAST]` chooses the patients.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
from collections import Counter
from pathlib import Path

import cv2
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from eyecell.messages import topics
from support.trocar_entry import TrocarEntry
from support.wide_views import LOCATOR, WideView

PLACES = {
    "4 mm out, 3 mm aside": (4e-3, 3e-3, 0.0),
    "2 mm out": (2e-3, 0.0, 0.0),
    "1 mm out": (1e-3, 0.0, 0.0),
    "1 mm out, turned 15 deg": (1e-3, 0.0, np.radians(15)),
    "At the mouth": (0.0, 0.0, 0.0),
}


def spread(errors: np.ndarray) -> str:
    return " / ".join(f"{1e6 * value:.0f}" for value in np.nanpercentile(errors, [50, 95, 100]))


def measure_pairs(patients: range) -> None:
    errors, doubts, times = {name: [] for name in PLACES}, Counter(), []
    for view in map(WideView, patients):
        for name, place in PLACES.items():
            tool, started = view.place_tool(*place), time.process_time()
            pair, rendered = view.render(tool), time.process_time()
            sighting = LOCATOR.locate(pair, view.reported(tool))
            times.append((rendered - started, time.process_time() - rendered))
            if sighting.trocar is None:
                doubts[sighting.doubt] += 1
            else:
                errors[name].append(view.errors(sighting, tool))
    print("Tip | trocars | across the shaft | along it | limbi | limbus")
    for name, rows in errors.items():
        across, along, limbus = np.transpose(rows)
        found = np.isfinite(limbus).sum()
        print(f"{name} | {len(rows)} | {spread(across)} | {spread(along)} | {found} | {spread(limbus)}")
    print(f"Silent: {dict(doubts)}")
    print("Processor time for a pair: {:.1f} ms to render, {:.1f} ms to detect".format(*1e3 * np.median(times, axis=0)))


def measure_entries(patients: range) -> None:
    misses, touched = [], 0
    for entry in map(TrocarEntry, patients):
        if miss := entry.enter():
            misses.append(miss)
        touched += any(truth.touched for truth in entry.messages[topics.TRUE_STATE])
    across, along = np.transpose(misses)
    print(f"Steered in: {len(misses)}, of which {(across < 80e-6).sum()} within 80 µm. Touched the sclera: {touched}")
    print(f"True tip from the funnel's centre: across {spread(across)}, along {spread(along)}")


if __name__ == "__main__":
    cv2.setNumThreads(1)
    first, last = map(int, sys.argv[1:] or (401, 600))
    print(f"Simulated patients {first} to {last}. Errors are the median / 95th percentile / worst, µm.")
    measure_pairs(range(first, last + 1))
    measure_entries(range(first, last + 1))
