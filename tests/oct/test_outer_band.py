import numpy as np
import pytest

from eyecell.oct.outer_band import first_outer_band
from eyecell.signals import OctVolume

SPACING, ILM = np.array([4e-6, 40e-6, 6e-6]), 200e-6
INNER = [(0, 130), (30, 100), (80, 70), (110, 95), (135, 55)]
"""The depth under the ILM at which each layer begins, in µm, and its brightness."""


def band_of(layers, points=200):
    starts, levels = np.array([(-1e3, 35), *layers]).T
    profile = levels[np.searchsorted(starts, 1e6 * (SPACING[0] * np.arange(300) - ILM), "right") - 1]
    voxels = (profile[:, None, None] + np.random.default_rng(0).normal(0, 15, (300, 3, 200))).clip(0, 255)
    ilm = np.column_stack([SPACING[2] * np.arange(points), np.full(points, SPACING[1]), np.full(points, ILM)])
    return 1e6 * first_outer_band(OctVolume(0.0, voxels.astype(np.uint8), SPACING, np.eye(4)), ilm, np.zeros(3))


@pytest.mark.parametrize(
    ("outer", "depth"),
    [
        ([(205, 100), (218, 80), (250, 140), (275, 90)], 205),
        ([(250, 140), (275, 90)], 230),
        ([(220, 85), (240, 65), (290, 150), (400, 60)], 220),
    ],
    ids=["healthy", "no photoreceptors", "a faint RPE over a bright choroid"],
)
def test_the_first_band_under_the_dark_layer_is_taken_and_not_the_brightest(outer, depth):
    assert band_of(INNER + outer) == pytest.approx(depth, abs=8)


def test_too_few_a_scans_beside_the_tip_give_no_depth():
    assert np.isnan(band_of([*INNER, (250, 140)], points=28))
