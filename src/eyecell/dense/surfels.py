"""The map: small discs, each with a colour, a weight and two times (Turan, section 2.4)."""

import math

import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.dense.frames import Frame
from eyecell.dense.sampling import moved, pyramid, sample
from eyecell.dense.tracking import View, surface_normals
from eyecell.geometry import spatial
from eyecell.geometry.lens import Lens
from eyecell.geometry.spatial import Array

FIELDS = ("x", "y", "z", "nx", "ny", "nz", "blue", "green", "red", "texture", "weight", "radius", "born", "seen")
SURFEL = np.dtype([*((name, "f4") for name in FIELDS), ("keyframe", "i4")])
"""`radius` is the size of the pixel that made it. Times are from the map's start, s. `keyframe` saw it last."""
MAX_WEIGHT = 3.0
"""Limit on a surfel's weight, in good views, so that the map follows moving tissue."""
STABLE = 0.5
SAME_SURFACE, MAYBE_SAME = 0.1, 0.4
"""Relative depth difference up to which a pixel and a surfel are merged: if both are stable, and otherwise."""
FRESH = 0.75
"""Smallest weight of a new view in the texture. Tissue slides, so averaging old textures would blur it."""
INPAINTED = 0.4
"""The weight of a pixel under glare."""
COARSE = 1.6
"""A surfel wider than this many pixels is replaced by finer ones."""
MIN_FACING = 0.2


class SurfelMap:
    def __init__(self, limit: int) -> None:
        # Pages that are never written cost no memory.
        self._store, self.count = np.zeros(limit, SURFEL), 0

    @property
    def surfels(self) -> Array:
        return self._store[: self.count]

    def stable(self, most: int = 2**62) -> Array:
        """Returns a copy of the surfels whose depth is confirmed, or of all while at most a tenth are."""
        subset = self.surfels[:: self.count // most + 1]
        chosen = subset["weight"] >= STABLE
        return subset[chosen] if chosen.sum() > 0.1 * len(subset) else subset.copy()

    def fuse(
        self, frame: Frame, confidence: Array, pose: Array, lens: Lens, keyframe: int, time: float, active: Array
    ) -> None:
        """Updates the active surfels that the frame sees, and adds one for each pixel that none covers."""
        normals = surface_normals(frame.depth, lens)
        weights = confidence * np.where(frame.usable, np.float32(1), np.float32(INPAINTED))
        self._free_space(min(weights.size, len(self._store) // 2))
        layer = pyramid(frame.texture, frame.usable, 1)[0]
        images = frame.depth, normals, frame.colour, layer, weights
        covered = _update(self.surfels, active, spatial.invert(pose), pose, lens.pinhole, images, keyframe, time)
        self.count = _add(self._store, self.count, covered, pose, lens.pinhole, images, keyframe, time)

    def predict(self, pose: Array, lens: Lens, active: Array) -> View:
        """Renders the active surfels from `pose` by splatting (section 2.3)."""
        sums = _splat(self.surfels, active, spatial.invert(pose), lens.pinhole, *lens.size)
        seen = sums[..., 0] > 0.1
        scale = seen / (sums[..., 0] + 1e-9)
        return View(pose, lens, sums[..., 2] * scale, seen, sums[..., 1] * scale)

    def _free_space(self, needed: int) -> None:
        if self.count + needed > len(self._store):
            newest = np.argsort(self.surfels["seen"], kind="stable")[::-1][: int(0.9 * (len(self._store) - needed))]
            self._store[: len(newest)], self.count = self.surfels[np.sort(newest)], len(newest)


def positions(surfels: Array) -> Array:
    return np.column_stack([surfels[name] for name in FIELDS[:3]])


def colours(surfels: Array) -> Array:
    """Returns the surfels' colours as BGR."""
    return np.column_stack([surfels[name] for name in FIELDS[6:9]]).round().astype(np.uint8)


@kernel
def _update(
    surfels: Array,
    active: Array,
    to_view: Array,
    pose: Array,
    pinhole: Array,
    images: tuple,
    keyframe: int,
    time: float,
) -> Array:
    """Merges the frame into the surfels. Returns each pixel's coverage. A surfel to remove gets no weight."""
    depth, normals, colour, layer, weights = images
    height, width = depth.shape
    covered, density = np.zeros((height, width), np.float32), np.zeros((height, width), np.float32)
    for surfel in surfels:
        if not active[surfel.keyframe]:
            continue
        x, y, z = moved(to_view, surfel.x, surfel.y, surfel.z, 1.0)
        u, v, in_view = _project(pinhole, x, y, z, width, height)
        if not in_view:
            continue
        i, j = int(v + 0.5), int(u + 0.5)
        if depth[i, j] == 0 or _cosine(normals, i, j, x, y, z) < MIN_FACING:
            continue
        size, weight = surfel.radius * pinhole[0] / depth[i, j], weights[i, j]
        gap, limit = z / depth[i, j] - 1, SAME_SURFACE if min(weight, surfel.weight) >= STABLE else MAYBE_SAME
        if abs(gap) > limit:
            surfel.weight -= weight * (gap < 0)  # The camera sees through it.
            continue
        density[i, j] += size * size * _cosine(normals, i, j, x, y, z)
        if size > COARSE or density[i, j] > max(2.0, 1.01 * size * size):
            surfel.weight = 0
            continue
        for row in range(int(v), int(v) + 2):
            for column in range(int(u), int(u) + 2):
                covered[row, column] += (1 - abs(row - v)) * (1 - abs(column - u)) * max(size * size, 1.0)
        weight *= min(size * size, 1.0)  # A distant view says little about small surfels.
        share = weight / (surfel.weight + weight)
        stretch = 1 + share * (depth[i, j] / z - 1)
        surfel.x, surfel.y, surfel.z = moved(pose, stretch * x, stretch * y, stretch * z, 1.0)
        _blend(surfel, share, pose, normals, colour, i, j, sample(layer, u, v)[0])
        surfel.weight, surfel.seen, surfel.keyframe = min(surfel.weight + weight, MAX_WEIGHT), time, keyframe
    return covered


@kernel
def _add(
    store: Array, count: int, covered: Array, pose: Array, pinhole: Array, images: tuple, keyframe: int, time: float
) -> int:
    """Removes surfels without weight, and appends one for each uncovered pixel. Returns the new count."""
    depth, normals, colour, layer, weights = images
    for index in range(count - 1, -1, -1):
        if store[index].weight <= 0:
            count -= 1
            store[index] = store[count]
    for i in range(depth.shape[0]):
        for j in range(depth.shape[1]):
            z = depth[i, j]
            x, y = (j - pinhole[2]) * z / pinhole[0], (i - pinhole[3]) * z / pinhole[1]
            if z > 0 and covered[i, j] < 0.3 and count < len(store) and _cosine(normals, i, j, x, y, z) >= MIN_FACING:
                surfel, count = store[count], count + 1
                surfel.x, surfel.y, surfel.z = moved(pose, x, y, z, 1.0)
                _blend(surfel, 1.0, pose, normals, colour, i, j, layer[i, j, 0])
                surfel.weight, surfel.radius = weights[i, j], z / pinhole[0]
                surfel.born, surfel.seen, surfel.keyframe = time, time, keyframe
    return count


@inlined
def _project(pinhole: Array, x: float, y: float, z: float, width: int, height: int) -> tuple[float, float, bool]:
    """Returns the pixel, and whether all four of its neighbours are in the image."""
    u, v = pinhole[0] * x / z + pinhole[2], pinhole[1] * y / z + pinhole[3]
    return u, v, z > 0 and 0 <= u < width - 1 and 0 <= v < height - 1


@kernel
def _cosine(normals: Array, i: int, j: int, x: float, y: float, z: float) -> float:
    """Returns the cosine between a pixel's normal and the direction from the point (x, y, z) to the camera."""
    return -(normals[i, j, 0] * x + normals[i, j, 1] * y + normals[i, j, 2] * z) / math.sqrt(x * x + y * y + z * z)


@kernel
def _blend(
    surfel: np.record, share: float, pose: Array, normals: Array, colour: Array, i: int, j: int, texture: float
) -> None:
    a, b, c = moved(pose, normals[i, j, 0], normals[i, j, 1], normals[i, j, 2], 0.0)
    a = surfel.nx + share * (a - surfel.nx)
    b = surfel.ny + share * (b - surfel.ny)
    c = surfel.nz + share * (c - surfel.nz)
    size = math.sqrt(a * a + b * b + c * c) + 1e-12
    surfel.nx, surfel.ny, surfel.nz = a / size, b / size, c / size
    surfel.blue += share * (colour[i, j, 0] - surfel.blue)
    surfel.green += share * (colour[i, j, 1] - surfel.green)
    surfel.red += share * (colour[i, j, 2] - surfel.red)
    if texture != 0 or share == 1:
        surfel.texture += max(share, FRESH) * (texture - surfel.texture)


@kernel
def _splat(surfels: Array, active: Array, to_view: Array, pinhole: Array, width: int, height: int) -> Array:
    """Returns for each pixel the sums of weight, depth and texture of the nearest surface."""
    sums = np.zeros((height, width, 3), np.float32)
    for surfel in surfels:
        if not active[surfel.keyframe]:
            continue
        x, y, z = moved(to_view, surfel.x, surfel.y, surfel.z, 1.0)
        u, v, in_view = _project(pinhole, x, y, z, width, height)
        if not in_view:
            continue
        for i in range(int(v), int(v) + 2):
            for j in range(int(u), int(u) + 2):
                weight, total = (1 - abs(i - v)) * (1 - abs(j - u)), sums[i, j, 0]
                if weight < 0.02 or z * total > (1 + SAME_SURFACE) * sums[i, j, 1]:
                    continue
                keep = z * total >= (1 - SAME_SURFACE) * sums[i, j, 1]
                sums[i, j, 0] = keep * total + weight
                sums[i, j, 1] = keep * sums[i, j, 1] + weight * z
                sums[i, j, 2] = keep * sums[i, j, 2] + weight * surfel.texture
    return sums
