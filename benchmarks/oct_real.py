"""Scores the layers and the tip on real B-scans, as they are and on changed copies. EYECELL_DATA names their folder."""

import csv
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from eyecell.files.tool import load_tool
from eyecell.oct.layer import fill_layer, measured_scans
from eyecell.oct.settings import OctSettings
from eyecell.oct.tracker import NeedleTracker
from eyecell.signals import OctVolume

SPACINGS = {"oct_injection": (9.6e-6, 25e-6, 11.6e-6), "oct_oedema": (3.87e-6, 120e-6, 11.4e-6)}
RIGHT, WRONG, TIP_RIGHT = 30e-6, 60e-6, 100e-6


class Change(NamedTuple):
    scale: float = 1.0
    mirrored: bool = False
    crop: int = 0
    """Pixels that are cut from the top and the left."""
    grey: Callable[[np.ndarray], np.ndarray] = np.asarray


CHANGES = {
    "as they are": Change(),
    "mirrored": Change(mirrored=True),
    "scaled by 0.6": Change(scale=0.6),
    "scaled by 1.5": Change(scale=1.5),
    "cropped": Change(crop=25),
    "gamma 0.6": Change(grey=lambda image: 255 * (image / 255) ** 0.6),
    "gamma 2.2": Change(grey=lambda image: 255 * (image / 255) ** 2.2),
    "noise of 25": Change(grey=lambda image: image + np.random.default_rng(0).normal(0, 25, image.shape)),
    "noise of 40": Change(grey=lambda image: image + np.random.default_rng(0).normal(0, 40, image.shape)),
    "saturated": Change(grey=lambda image: 2.0 * image - 80),
}


def read_table(path: Path) -> dict[str, np.ndarray]:
    """Returns the numbers of each scan's rows."""
    rows = list(csv.reader(path.read_text().splitlines()))[1:] if path.exists() else []
    return {name: np.array([row[1:] for row in rows if row[0] == name], float) for name in {row[0] for row in rows}}


def score(folder: Path, change: Change) -> str:
    tracker, layers = NeedleTracker(OctSettings(), load_tool().needle), read_table(folder / "layers.csv")
    tips, errors, tip_errors, needles = read_table(folder / "tips.csv"), [], [], 0
    spacing = np.array(SPACINGS[folder.name]) / change.scale
    for name, reference in sorted(layers.items()):
        image = cv2.imread(str(folder / "scans" / name), cv2.IMREAD_GRAYSCALE)[change.crop :, change.crop :]
        image = cv2.resize(image, None, fx=change.scale, fy=change.scale, interpolation=cv2.INTER_AREA)
        image = np.rint(change.grey(image[:, ::-1] if change.mirrored else image)).clip(0, 255).astype(np.uint8)
        needle = tracker.update(OctVolume(0.0, image[:, None], spacing, np.eye(4)))
        needles += needle.found
        shape, surfaces = (1, image.shape[1]), tracker.surfaces
        found = []
        columns, *rows = moved(reference, change, image.shape[1]).T
        for points in (surfaces.ilm, surfaces.rpe):
            sure = measured_scans(points, shape, spacing[1:], surfaces.group)
            found.append(
                np.where(sure, fill_layer(points, shape, spacing[1:]), np.nan)[0, np.rint(columns).astype(int)]
            )
        errors.append(np.abs(found - spacing[0] * np.array(rows)))
        if name in tips:
            tip = moved(tips[name], change, image.shape[1])[0] * spacing[[2, 0]]
            tip_errors.append(np.linalg.norm(needle.tip[[0, 2]] - tip))
    cells = [f"{np.mean(layer <= RIGHT):.3f} {np.mean(layer > WRONG):.3f}" for layer in np.hstack(errors)]
    return f"{'   '.join(cells)}   {needles:7}   {np.sum(np.array(tip_errors) < TIP_RIGHT):10}"


def moved(table: np.ndarray, change: Change, width: int) -> np.ndarray:
    """Returns a table of a column and some rows, in the pixels of the changed copy."""
    table = (table - change.crop + 0.5) * change.scale - 0.5
    if change.mirrored:
        table[:, 0] = width - 1 - table[:, 0]
    return table


def main() -> None:
    if "EYECELL_DATA" not in os.environ:
        raise SystemExit("EYECELL_DATA does not name a folder of evaluation data")
    for name in SPACINGS:
        print(f"{name:16}ILM, RPE: right and wrong   needles   right tips")
        for title, change in CHANGES.items():
            print(f"  {title:14}{score(Path(os.environ['EYECELL_DATA'], name), change)}", flush=True)


if __name__ == "__main__":
    main()
