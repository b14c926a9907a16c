"""Scores the needle tracker on simulated patients, by disease: `oct_patients.py [FIRST LAST]`. Errors are in µm."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from collections import defaultdict

import cv2
import numpy as np

from eyecell.files.tool import load_tool
from eyecell.oct.settings import OctSettings
from eyecell.oct.tracker import NeedleTracker
from eyecell.signals import NeedleState, RetinaPatch, Truth
from eyecell.sim.needle_rig import PatientRig
from eyecell.sim.settings import SimSettings

HOVER, WRONG, AIM_SIGMA = -300e-6, 30e-6, 15e-6
SITE_RADIUS = 0.8e-3
"""The site is drawn within this distance of the lesion's middle, m."""
SEARCH_SHIFTS = np.arange(-2.4e-3, 2.41e-3, 0.3e-3)
Rows = dict[str, list[float]]


def insert(rig: PatientRig, settings: SimSettings, rows: Rows) -> None:
    """Hovers, dimples the ILM, pierces it and goes on to 0.75 of the thickness."""
    tracker, thickness = NeedleTracker(OctSettings(), load_tool().needle), rig.thickness
    rng = np.random.default_rng(settings.patient)
    for _ in range(6):
        tracker.update(rig.scan(HOVER, shift=rng.normal(0, AIM_SIGMA, 3))[0])
    chosen = score_patch(rig, tracker.patch, rows)
    limit = min(settings.eye.piercing_dimple, 0.7 * thickness)
    steps = [(HOVER, 0), (-60e-6, 0), (limit / 2, limit / 2), (limit, limit), (limit, limit / 2)]
    for depth, dimple in [*steps, (0.5 * thickness, 0), (0.75 * thickness, 0)]:
        volume, truth = rig.scan(depth, dimple, rng.normal(0, AIM_SIGMA, 3))
        needle = tracker.update(volume)
        score_needle(rig, needle, truth, dimple, rows)
        if chosen:
            rows["sure if suitable"].append(needle.rpe_sure)


def score_needle(rig: PatientRig, needle: NeedleState, truth: Truth, dimple: float, rows: Rows) -> None:
    rows["found"].append(needle.found and np.isfinite(needle.depth))
    rows["sure"].append(needle.rpe_sure)
    if not rows["found"][-1]:
        return
    rows["tip"].append(np.linalg.norm(needle.tip - rig.seen(truth.tip[None])[0]))
    rows["depth"].append(needle.depth - truth.depth)
    if truth.depth > 0:
        rows["dimple"].append(needle.dimple - dimple)
    if needle.rpe_sure:
        rows["clearance"].append(needle.clearance - truth.clearance)
        rows["bound"].append(truth.depth + truth.clearance - needle.min_thickness)


def score_patch(rig: PatientRig, patch: RetinaPatch, rows: Rows) -> bool:
    """Returns whether the patch calls the site suitable."""
    if not len(patch.points):
        return False
    points = rig.true(patch.points)
    ilm, rpe = rig.eye.layers(points[:, 0], points[:, 1])
    rows["suitable"].extend(patch.suitable)
    rows["patch"].extend((patch.thickness - (ilm - rpe))[patch.suitable])
    distances = np.hypot(*(points[:, :2] - rig.place).T)
    return bool(distances.min() < 80e-6 and patch.suitable[distances.argmin()])


def search(rig: PatientRig, rows: Rows) -> None:
    """Steps the volume down from the vitreous to below the retina, with the needle far above."""
    tracker = NeedleTracker(OctSettings(), load_tool().needle)
    for shift in SEARCH_SHIFTS + np.random.default_rng(len(rows["search"])).uniform(-0.15e-3, 0.15e-3):
        needle = tracker.update(rig.scan(-6e-3, shift=np.array([0, 0, shift]))[0])
        if -0.2e-3 < shift < 1.2e-3:
            rows["seen"].append(np.isfinite(needle.ilm_point).all())
        points = np.vstack([needle.ilm_point, tracker.patch.points])
        if len(points := rig.true(points[np.isfinite(points[:, 2])])):
            rows["search"].append(np.abs(points[:, 2] - rig.eye.layers(points[:, 0], points[:, 1])[0]).max())


def measure(patient: int, rows: Rows) -> None:
    settings, rng = SimSettings(patient=patient), np.random.default_rng(patient)
    rig, angle = PatientRig(settings), rng.uniform(0, 2 * np.pi)
    rig.place = rig.place + SITE_RADIUS * rng.random() * np.array([np.cos(angle), np.sin(angle)])
    insert(rig, settings, rows)
    search(rig, rows)


def report(groups: dict[str, Rows]) -> None:
    def line(title: str, key: str, summary, form: str = ".1f") -> None:
        cells = (f"{summary(np.array(rows[key])):{form}}" if rows[key] else "" for rows in groups.values())
        print(f"{title:44}" + "".join(f"{cell:>12}" for cell in cells))

    print(" " * 44 + "".join(f"{name:>12}" for name in groups))
    line("volumes with a needle", "found", len, "d")
    for key in ("found", "sure", "sure if suitable", "suitable", "seen"):
        line(f"share {key}", key, np.mean, ".3f")
    for key in ("tip", "depth", "clearance", "dimple", "patch"):
        line(f"{key}: mean error", key, lambda errors: 1e6 * np.nanmean(errors))
        line("  95% within", key, lambda errors: 1e6 * np.nanpercentile(np.abs(errors), 95))
        line("  worst", key, lambda errors: 1e6 * np.nanmax(np.abs(errors)))
        line("  share over 30 µm, or missing", key, lambda errors: np.mean(~(np.abs(errors) < WRONG)), ".3f")
    for name, share in (("least", 0), ("median", 50), ("95% within", 95)):
        line(f"RPE under min_thickness: {name}", "bound", lambda gaps, q=share: 1e6 * np.nanpercentile(gaps, q))
    line("search: worst ILM point", "search", lambda errors: 1e6 * errors.max())
    line("  share of volumes with one over 60 µm off", "search", lambda errors: np.mean(errors > 2 * WRONG), ".3f")


def main() -> None:
    cv2.setNumThreads(1)
    first, last = map(int, sys.argv[1:] or (500, 999))
    groups: dict[str, Rows] = defaultdict(lambda: defaultdict(list))
    for patient in range(first, last + 1):
        measure(patient, groups[SimSettings(patient=patient).eye.disease])
    report(dict(sorted(groups.items())))


if __name__ == "__main__":
    main()
