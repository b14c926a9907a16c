"""Finds one keyframe's patches in another keyframe. Each patch is warped by the plane that it lies on."""

import math
from dataclasses import dataclass

import numpy as np

from eyecell.core.kernels import kernel
from eyecell.dense.keyframe import REACH, Keyframe
from eyecell.dense.sampling import pyramid, sample
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

PATTERN = np.indices((2 * REACH + 1,) * 2).reshape(2, -1).T[::2] - float(REACH)
"""Every other pixel of a patch, as on a chessboard."""
MIN_MATCH, MIN_PATCHES = 0.65, 12
FLOOR, TISSUE_SPEED = 0.1, 1.0
"""Smallest standard deviation of a match, px, and its growth by tissue motion for up to five seconds, px/s."""


@dataclass(frozen=True, eq=False)
class Link:
    host: Keyframe
    target: Keyframe
    patches: Array
    """Indices of the host's patches that were found."""
    found: Array
    """For each found patch: x and y in the target, then xx, xy and yy of their information matrix."""
    share: float
    """Fraction that was found of the patches that should be in view."""


def link(host: Keyframe, target: Keyframe, target_from_host: Array) -> Link | None:
    lens, points = host.lens, host.points
    in_target = spatial.apply(target_from_host, points)
    chosen = np.flatnonzero(lens.contains(lens.project(in_target)) & (in_target[:, 2] > 0))
    # The pixel and its two neighbours, on the plane of the patch.
    rays = lens.unproject(host.pixels[chosen] + np.array([[0, 0], [1, 0], [0, 1]])[:, None])
    normals = host.normals[chosen]
    facing = np.minimum(np.sum(rays * normals, axis=2), -0.1)
    corners = lens.project(spatial.apply(target_from_host, rays * (points[chosen, 2] * facing[0] / facing)[..., None]))
    warps = np.column_stack([corners[0], corners[1] - corners[0], corners[2] - corners[0]])
    floor = math.hypot(FLOOR, TISSUE_SPEED * min(abs(host.stamp - target.stamp), 5))
    found, matches = _search(*_layers(host), *_layers(target), host.pixels[chosen], warps, floor)
    good = matches > MIN_MATCH
    return Link(host, target, chosen[good], found[good], float(good.mean())) if good.sum() >= MIN_PATCHES else None


def _layers(keyframe: Keyframe) -> list[Array]:
    return keyframe.layers or pyramid(keyframe.frame.texture, keyframe.frame.usable, 2)


@kernel
def _search(
    host: Array, coarse_host: Array, target: Array, coarse_target: Array, pixels: Array, warps: Array, floor: float
) -> tuple[Array, Array]:
    """Returns the patches' positions and correlations. One that does not converge is retried at half size."""
    found, matches = np.zeros((len(pixels), 5)), np.zeros(len(pixels))
    sums, patch = np.empty(6), np.empty((len(PATTERN), 2))
    for k in range(len(pixels)):
        x, y = warps[k, 0], warps[k, 1]
        matches[k] = _align(host, target, pixels[k], warps[k], 1.0, 0.4, patch, sums)
        if matches[k] < MIN_MATCH:
            warps[k, 0], warps[k, 1] = x, y
            if _align(coarse_host, coarse_target, pixels[k], warps[k], 0.5, -1.0, patch, sums) > 0.4:
                matches[k] = _align(host, target, pixels[k], warps[k], 1.0, 0.2, patch, sums)
        # Neighbouring pixels share their noise, which makes the shift's variance about three times the textbook's.
        variance = 3 * sums[5] / (sums[0] * sums[2] - sums[1] ** 2 + 1e-9)
        a, b, c = variance * sums[2] + floor**2, -variance * sums[1], variance * sums[0] + floor**2
        found[k, 0], found[k, 1] = warps[k, 0], warps[k, 1]
        found[k, 2], found[k, 3], found[k, 4] = c / (a * c - b * b), -b / (a * c - b * b), a / (a * c - b * b)
    return found, matches


@kernel
def _align(
    host: Array, target: Array, pixel: Array, warp: Array, scale: float, cutoff: float, patch: Array, sums: Array
) -> float:
    """Refines the shift by Lucas-Kanade. Returns the correlation, or 0 if under `cutoff` or not converged."""
    for n in range(len(PATTERN)):
        x, y = scale * pixel[0] + PATTERN[n, 0], scale * pixel[1] + PATTERN[n, 1]
        patch[n, 0], _, _, patch[n, 1] = sample(host, x, y)
    for _ in range(6):
        match = _correlate(patch, target, warp, scale, sums)
        determinant = sums[0] * sums[2] - sums[1] ** 2 + 1e-9
        dx = (sums[2] * sums[3] - sums[1] * sums[4]) / determinant
        dy = (sums[0] * sums[4] - sums[1] * sums[3]) / determinant
        warp[0], warp[1] = warp[0] - min(max(dx, -2), 2) / scale, warp[1] - min(max(dy, -2), 2) / scale
        if match < cutoff:
            break
        if math.sqrt(dx * dx + dy * dy) < 0.1 / scale**2:
            return match
    return 0.0


@kernel
def _correlate(patch: Array, image: Array, warp: Array, scale: float, sums: Array) -> float:
    """Returns the correlation. Writes the normal equations and residual variance, after gain and offset, to `sums`."""
    n = p = t = gx = gy = pp = pt = tt = xx = xy = yy = xp = yp = xt = yt = 0.0
    for k in range(len(PATTERN)):
        j, i, own = PATTERN[k, 0], PATTERN[k, 1], patch[k, 0]
        x, y = scale * warp[0] + j * warp[2] + i * warp[4], scale * warp[1] + j * warp[3] + i * warp[5]
        value, du, dv, usable = sample(image, x, y)
        if usable * patch[k, 1] > 0.9:
            n, p, t, gx, gy = n + 1, p + own, t + value, gx + du, gy + dv
            pp, pt, tt = pp + own * own, pt + own * value, tt + value * value
            xx, xy, yy = xx + du * du, xy + du * dv, yy + dv * dv
            xp, yp, xt, yt = xp + du * own, yp + dv * own, xt + du * value, yt + dv * value
    if n < 0.4 * len(PATTERN):
        sums[:] = 0
        return 0.0
    pp, pt, tt = pp - p * p / n + 1e-9, pt - p * t / n, tt - t * t / n + 1e-9
    gain = math.sqrt(tt / pp)
    sums[0], sums[1], sums[2] = xx - gx * gx / n, xy - gx * gy / n, yy - gy * gy / n
    sums[3], sums[4] = xt - gx * t / n - gain * (xp - gx * p / n), yt - gy * t / n - gain * (yp - gy * p / n)
    sums[5] = 2 * (tt - gain * pt) / n
    return pt / math.sqrt(pp * tt)
