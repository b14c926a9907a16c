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
"""The radius is the size of the pixel that made it. Times are seconds from the map's start. `keyframe` saw it last."""
MAX_WEIGHT = 3.0
"""The past counts for at most this many good views, so that the map follows moving tissue."""
STABLE = 0.5
SAME_SURFACE, MAYBE_SAME = 0.1, 0.4
"""The gap in depth, as a share, up to which a pixel and a surfel are one: if both are stable, and if not."""
FRESH = 0.75
"""The least share of a new view in the texture. Tissue slides, and an old texture would blur."""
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
        """A copy of those whose depth is confirmed; of all, while hardly any is."""
        some = self.surfels[:: self.count // most + 1]
        chosen = some["weight"] >= STABLE
        return some[chosen] if chosen.sum() > 0.1 * len(some) else some.copy()

    def fuse(
        self, frame: Frame, confidence: Array, pose: Array, lens: Lens, keyframe: int, time: float, active: Array
    ) -> None:
        """Updates the active surfels that the frame sees, and adds one for each pixel that none covers."""
        normals = surface_normals(frame.depth, lens)
        weights = confidence * np.where(frame.usable, np.float32(1), np.float32(INPAINTED))
        self._make_room(min(weights.size, len(self._store) // 2))
        layer = pyramid(frame.texture, frame.usable, 1)[0]
        images = frame.depth, normals, frame.colour, layer, weights
        covered = _update(self.surfels, active, spatial.invert(pose), pose, lens.pinhole, *images, keyframe, time)
        self.count = _add(self._store, self.count, covered, pose, lens.pinhole, *images, keyframe, time)

    def predict(self, pose: Array, lens: Lens, active: Array) -> View:
        """Section 2.3: the active surfels, splatted."""
        sums = _splat(self.surfels, active, spatial.invert(pose), lens.pinhole, *lens.size)
        seen = sums[..., 0] > 0.1
        scale = seen / (sums[..., 0] + 1e-9)
        return View(pose, lens, sums[..., 2] * scale, seen, sums[..., 1] * scale)

    def _make_room(self, room: int) -> None:
        if self.count + room > len(self._store):
            newest = np.argsort(self.surfels["seen"], kind="stable")[::-1][: int(0.9 * (len(self._store) - room))]
            self._store[: len(newest)], self.count = self.surfels[np.sort(newest)], len(newest)


def positions(surfels: Array) -> Array:
    return np.column_stack([surfels[name] for name in FIELDS[:3]])


def colours(surfels: Array) -> Array:
    """BGR."""
    return np.column_stack([surfels[name] for name in FIELDS[6:9]]).round().astype(np.uint8)


@kernel
def _update(
    surfels: Array,
    active: Array,
    inverse: Array,
    pose: Array,
    pinhole: Array,
    depth: Array,
    normals: Array,
    colour: Array,
    layer: Array,
    weights: Array,
    keyframe: int,
    time: float,
) -> Array:
    """Returns how far each pixel is covered. A surfel that must go is left with no weight."""
    height, width = depth.shape
    covered, crowd = np.zeros((height, width), np.float32), np.zeros((height, width), np.float32)
    for surfel in surfels:
        if not active[surfel.keyframe]:
            continue
        x, y, z = moved(inverse, surfel.x, surfel.y, surfel.z, 1.0)
        u, v, in_view = _project(pinhole, x, y, z, width, height)
        if not in_view:
            continue
        i, j = int(v + 0.5), int(u + 0.5)
        if depth[i, j] == 0 or _facing(normals, i, j, x, y, z) < MIN_FACING:
            continue
        size, weight = surfel.radius * pinhole[0] / depth[i, j], weights[i, j]
        gap, limit = z / depth[i, j] - 1, SAME_SURFACE if min(weight, surfel.weight) >= STABLE else MAYBE_SAME
        if abs(gap) > limit:
            surfel.weight -= weight * (gap < 0)  # The camera sees through it.
            continue
        crowd[i, j] += size * size * _facing(normals, i, j, x, y, z)
        if size > COARSE or crowd[i, j] > max(2.0, 1.01 * size * size):
            surfel.weight = 0
            continue
        for row in range(int(v), int(v) + 2):
            for column in range(int(u), int(u) + 2):
                covered[row, column] += (1 - abs(row - v)) * (1 - abs(column - u)) * max(size * size, 1.0)
        weight *= min(size * size, 1.0)  # A view from afar says little about fine surfels.
        share = weight / (surfel.weight + weight)
        stretch = 1 + share * (depth[i, j] / z - 1)
        surfel.x, surfel.y, surfel.z = moved(pose, stretch * x, stretch * y, stretch * z, 1.0)
        _blend(surfel, share, pose, normals, colour, i, j, sample(layer, u, v)[0])
        surfel.weight, surfel.seen, surfel.keyframe = min(surfel.weight + weight, MAX_WEIGHT), time, keyframe
    return covered


@kernel
def _add(
    store: Array,
    count: int,
    covered: Array,
    pose: Array,
    pinhole: Array,
    depth: Array,
    normals: Array,
    colour: Array,
    layer: Array,
    weights: Array,
    keyframe: int,
    time: float,
) -> int:
    """Closes the gaps that removed surfels left, and appends the new ones. Returns the count."""
    for index in range(count - 1, -1, -1):
        if store[index].weight <= 0:
            count -= 1
            store[index] = store[count]
    for i in range(depth.shape[0]):
        for j in range(depth.shape[1]):
            z = depth[i, j]
            x, y = (j - pinhole[2]) * z / pinhole[0], (i - pinhole[3]) * z / pinhole[1]
            if z > 0 and covered[i, j] < 0.3 and count < len(store) and _facing(normals, i, j, x, y, z) >= MIN_FACING:
                surfel, count = store[count], count + 1
                surfel.x, surfel.y, surfel.z = moved(pose, x, y, z, 1.0)
                _blend(surfel, 1.0, pose, normals, colour, i, j, layer[i, j, 0])
                surfel.weight, surfel.radius = weights[i, j], z / pinhole[0]
                surfel.born, surfel.seen, surfel.keyframe = time, time, keyframe
    return count


@inlined
def _project(pinhole: Array, x: float, y: float, z: float, width: int, height: int) -> tuple[float, float, bool]:
    """The pixel, and whether all four of its neighbours are in the image."""
    u, v = pinhole[0] * x / z + pinhole[2], pinhole[1] * y / z + pinhole[3]
    return u, v, z > 0 and 0 <= u < width - 1 and 0 <= v < height - 1


@kernel
def _facing(normals: Array, i: int, j: int, x: float, y: float, z: float) -> float:
    return -(normals[i, j, 0] * x + normals[i, j, 1] * y + normals[i, j, 2] * z) / math.sqrt(x * x + y * y + z * z)


@kernel
def _blend(
    surfel: np.record, share: float, pose: Array, normals: Array, colour: Array, i: int, j: int, texture: float
) -> None:
    a, b, c = moved(pose, normals[i, j, 0], normals[i, j, 1], normals[i, j, 2], 0.0)
    a, b, c = (
        surfel.nx + share * (a - surfel.nx),
        surfel.ny + share * (b - surfel.ny),
        surfel.nz + share * (c - surfel.nz),
    )
    size = math.sqrt(a * a + b * b + c * c) + 1e-12
    surfel.nx, surfel.ny, surfel.nz = a / size, b / size, c / size
    surfel.blue += share * (colour[i, j, 0] - surfel.blue)
    surfel.green += share * (colour[i, j, 1] - surfel.green)
    surfel.red += share * (colour[i, j, 2] - surfel.red)
    if texture != 0 or share == 1:
        surfel.texture += max(share, FRESH) * (texture - surfel.texture)


@kernel
def _splat(surfels: Array, active: Array, inverse: Array, pinhole: Array, width: int, height: int) -> Array:
    """For each pixel, the nearest surface's sums of weight, depth and texture."""
    sums = np.zeros((height, width, 3), np.float32)
    for surfel in surfels:
        if not active[surfel.keyframe]:
            continue
        x, y, z = moved(inverse, surfel.x, surfel.y, surfel.z, 1.0)
        u, v, in_view = _project(pinhole, x, y, z, width, height)
        if not in_view:
            continue
        for i in range(int(v), int(v) + 2):
            for j in range(int(u), int(u) + 2):
                weight, held = (1 - abs(i - v)) * (1 - abs(j - u)), sums[i, j, 0]
                if weight < 0.02 or z * held > (1 + SAME_SURFACE) * sums[i, j, 1]:
                    continue
                keep = z * held >= (1 - SAME_SURFACE) * sums[i, j, 1]
                sums[i, j, 0] = keep * held + weight
                sums[i, j, 1] = keep * sums[i, j, 1] + weight * z
                sums[i, j, 2] = keep * sums[i, j, 2] + weight * surfel.texture
    return sums
