"""Drops the layers that may be false because the top or the bottom of the volume cuts the retina."""

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.oct.levels import Levels

THICKEST_RETINA, THICKEST_TISSUE = 0.8e-3, 1.2e-3
"""How far an edge inside the retina, and any echo of tissue, can lie under the ILM, m."""
TOP = 48e-6
"""The depth at the top of the volume that must show vitreous, m."""
MAX_TOP_BRIGHTNESS, MAX_BRIGHT_SHARE = 0.13, 0.3
"""Tissue has over this fraction of the volume's contrast. A needle covers less than this share of the top."""
WHITE = 200
"""Padding is brighter than this grey level. Nerve fibres can be the brightest thing in a scan, but not white."""
BESIDE = 300e-6
"""No shallow ILM is trusted within this lateral distance of tissue at the top, m."""
ROOM_IF_BRIGHT, ROOM_IF_FADED, ROOM = 170e-6, 280e-6, 480e-6
"""The depth that must be in view under the RPE: if it is bright, if the echo has faded at the bottom, or else, m.

With less, the band may be the photoreceptors' line or an inner layer, and the RPE may lie below the volume."""
INNER, BAND = 60e-6, 24e-6
"""The depths over which the inner retina and a band are averaged, m."""
BRIGHT, FADED = 0.9, 0.3
"""A bright band has this fraction of the inner retina's brightness, and a faded echo this fraction of the band's."""


def drop_layers_at_top(voxels: Array, levels: Levels, spacing: Array, ilm: Array, rpe: Array, group: int) -> None:
    """Sets both layers to -1 where the ILM may be an edge inside a retina that begins above the volume.

    The layers are rows, indexed [B-scan, group of A-scans]. `spacing` is dz, dy, dx.
    """
    dz = float(spacing[0])
    shallow = np.where(ilm < 0, (rpe >= 0) & (rpe * dz < THICKEST_TISSUE), ilm * dz < THICKEST_RETINA)
    if shallow.any():
        bright = _bright_top(voxels, levels, dz, group)
        reach = 2 * round(BESIDE / (group * spacing[2])) + 1
        near = cv2.dilate(bright.view(np.uint8), np.ones((3, reach), np.uint8)) > 0
        dropped = shallow & (near | ((ilm >= 0) & (ilm * dz < 1.5 * TOP)) | (bright.mean() > MAX_BRIGHT_SHARE))
        ilm[dropped] = rpe[dropped] = -1


def is_cut_at_bottom(voxels: Array, levels: Levels, dz: float, ilm: Array, rpe: Array, group: int) -> Array:
    """Returns True where the band may be an inner layer of a retina whose RPE lies below the volume."""
    room = np.where(rpe < 0, np.inf, (len(voxels) - rpe) * dz)
    if not (low := (room < ROOM) & (ilm >= 0)).any():
        return room < ROOM
    excess, rows = np.zeros(rpe.shape), round(BAND / dz)
    inner = _brightness(voxels, levels, ilm, low, round(INNER / dz), group)
    band = _brightness(voxels, levels, rpe, low, rows, group)
    bottom = _brightness(voxels, levels, np.full(rpe.shape, len(voxels) - rows), low, rows, group)
    excess[low] = band - BRIGHT * inner
    if_dim = ROOM_IF_FADED if bottom.mean() < FADED * band.mean() else ROOM
    return room < np.where(low & (cv2.blur(excess, (9, 3)) > 0), ROOM_IF_BRIGHT, if_dim)


def _bright_top(voxels: Array, levels: Levels, dz: float, group: int) -> Array:
    """Returns True in the groups whose top is brighter than the noise floor, as extrapolated from under any tissue."""
    floors, last = levels.floors, len(voxels) - 1
    deep = min(round(THICKEST_TISSUE / dz), last * 3 // 4)
    floor = floors[deep] + (floors[deep] - floors[last]) * deep / (last - deep)
    rows = np.flatnonzero(~levels.lines)[: max(round(TOP / dz), 1)]
    top = voxels[rows, :, : voxels.shape[2] // group * group].reshape(len(rows), voxels.shape[1], -1, group)
    white = top[0].mean(axis=2) > max(levels.padding[1], WHITE)
    padded = cv2.dilate(white.view(np.uint8), np.ones((1, 9), np.uint8)) > 0
    level = cv2.blur(top.mean(axis=(0, 3)), (5, 1))
    return np.maximum(level * ~padded, floors[0]) - floor > MAX_TOP_BRIGHTNESS * (levels.top - levels.floor)


def _brightness(voxels: Array, levels: Levels, layer: Array, wanted: Array, count: int, group: int) -> Array:
    """Returns the mean brightness over the noise floor of the `count` rows under each wanted point of a layer."""
    y, x = np.nonzero(wanted)
    z = np.minimum(np.ceil(layer[y, x]).astype(int) + np.arange(max(count, 1))[:, None], len(voxels) - 1)
    return np.mean(voxels[z, y, group * x + group // 2] - levels.floors[z], axis=0)
