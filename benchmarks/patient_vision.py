"""Score the landmarks, the vessel map and the tracking on drawn patients, from rendered frames alone.

python benchmarks/patient_vision.py FIRST COUNT [KEY=VALUE ...]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from dataclasses import astuple

import cv2
import numpy as np

from eyecell.cell import load_settings
from eyecell.cli.trials import FIRST_HELD_OUT
from eyecell.evaluation.scores.perception import PerceptionTrial
from eyecell.files.settings_file import parse_assignment


def main(first: int, count: int, changes: list[str]) -> None:
    if first + count > FIRST_HELD_OUT:
        sys.exit(f"patients from {FIRST_HELD_OUT} up are kept for evaluation")
    cv2.setNumThreads(1)
    print("patient disease      fovea µm  disc µm  vessels held %  unsafe %  allowed %  lost frames  tracking µm")
    rows = []
    for patient in range(first, first + count):
        settings = load_settings(None, [*map(parse_assignment, changes), ("sim.patient", patient)])
        rows.append(np.multiply(astuple(PerceptionTrial(settings).run()), [1e6, 1e6, 100, 100, 100, 1, 1e6]))
        show(f"{patient:7} {settings.sim.eye.disease}", rows[-1])
    for name, summary in (("least", np.nanmin), ("median", np.nanmedian), ("most", np.nanmax)):
        show(name, summary(rows, axis=0))
    show("not found", np.isnan(rows).sum(axis=0)[:2])


def show(label: str, row: np.ndarray) -> None:
    formats = "9.0f", "9.0f", "16.1f", "10.2f", "11.0f", "13.0f", "13.0f"
    print(f"{label:20}" + "".join(map(format, row, formats)), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
