"""Bundle adjustment of keyframes' poses and their patches' log-depths, by Gauss-Newton with Schur's complement."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from eyecell.core.kernels import kernel
from eyecell.dense.keyframe import Keyframe
from eyecell.dense.links import Link
from eyecell.dense.sampling import moved
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

NEAR, FAR = (10.0, 4.0, 2.0), (60.0, 30.0, 15.0, 8.0, 4.0, 2.0, 2.0)
"""Cauchy's scale at each step, in standard deviations: after a keyframe, and after a loop."""
DAMPING = 100.0


def adjust(free: Sequence[Keyframe], held: Keyframe, links: Iterable[Link], scales: Sequence[float]) -> None:
    """Moves the `free` keyframes and their patches. `held` keeps its pose even if it is among them."""
    slots = {keyframe: slot for slot, keyframe in enumerate(free) if keyframe is not held}
    by_host = defaultdict(list)
    for link in links:
        if link.host in free or link.target in slots:
            by_host[link.host].append(link)
    size = 6 * len(free)
    for scale in scales:
        # Fixed poses share a spare slot at the end, which is dropped.
        system, hosts = np.zeros((size + 6, size + 7)), []
        for host, own in by_host.items():
            columns = (
                6 * np.array([slots.get(k, len(free)) for k in (host, *(link.target for link in own))])[:, None]
                + np.arange(6)
            ).ravel()
            reduced, coupling, gradient, information = _eliminate_depths(host, own, scale, host in free, host is held)
            np.add.at(system, np.ix_(columns, [*columns, size + 6]), reduced)
            if host in free:
                hosts.append((host, columns, coupling, gradient, information))
        damping = DAMPING * np.array([[keyframe.distance**-2] * 3 + [1] * 3 for keyframe in free]).ravel()
        step = np.append(-np.linalg.solve(system[:size, :size] + np.diag(damping), system[:size, -1]), np.zeros(6))
        for keyframe, slot in slots.items():
            keyframe.pose = keyframe.pose @ spatial.nudge(step[6 * slot : 6 * slot + 6])
        for host, columns, coupling, gradient, information in hosts:
            change = (gradient + coupling @ step[columns]) / (information + host.sigma**-2)
            host.log_depths, host.information = host.log_depths - change.clip(-0.3, 0.3), information
    for keyframe in free:
        keyframe.anchor.place(keyframe.similarity)


def _eliminate_depths(
    host: Keyframe, links: list[Link], scale: float, free: bool, held: bool
) -> tuple[Array, Array, Array, Array]:
    """[H | g] over the poses of the host and its targets; then each depth's coupling, gradient and information."""
    count, points = 6 * len(links), host.points
    system, coupling, by_pose = (
        np.zeros((count, count + 1)),
        np.zeros((len(points), count)),
        np.zeros((count, count + 6)),
    )
    gradient, information = np.zeros(len(points)), np.zeros(len(points))
    for start, link in zip(range(0, count, 6), links, strict=True):
        block, (relative, adjoint) = slice(start, start + 6), _relate(link.target.pose, host.pose)
        terms = _linearise(
            points, link.patches, link.found, relative, host.lens.pinhole, scale, coupling, start, gradient, information
        )
        system[block, block], system[block, -1], by_pose[block, :6] = terms[:, :6], terms[:, 6], adjoint
    by_pose[:, 6:] = -np.eye(count)
    if free:
        # Shading says nothing about scale, so its prior holds the shape alone, except where it fixes the map's unit.
        offsets = host.log_depths - host.prior
        gradient += (
            offsets - (0 if host.metric or held else np.average(offsets, weights=information + 1e-9))
        ) / host.sigma**2
        system -= coupling.T @ (np.column_stack([coupling, gradient]) / (information + host.sigma**-2)[:, None])
    return (
        by_pose.T @ np.column_stack([system[:, :-1] @ by_pose, system[:, -1]]),
        coupling @ by_pose,
        gradient,
        information,
    )


@kernel
def _relate(target: Array, host: Array) -> tuple[Array, Array]:
    """target_from_host, and its adjoint."""
    pose, adjoint = np.zeros((3, 4)), np.zeros((6, 6))
    for row in range(3):
        for column in range(4):
            for k in range(3):
                pose[row, column] += target[k, row] * (host[k, column] - (column == 3) * target[k, 3])
    for row in range(3):
        b, c = (row + 1) % 3, (row + 2) % 3
        for column in range(3):
            adjoint[row, column] = adjoint[3 + row, 3 + column] = pose[row, column]
            adjoint[row, 3 + column] = pose[b, 3] * pose[c, column] - pose[c, 3] * pose[b, column]
    return pose, adjoint


@kernel
def _linearise(
    points: Array,
    patches: Array,
    found: Array,
    pose: Array,
    pinhole: Array,
    scale: float,
    coupling: Array,
    start: int,
    gradient: Array,
    information: Array,
) -> Array:
    """[H | g] in the shift and turn of target_from_host. The depths' terms are added to the last arguments."""
    system, across, down = np.zeros((6, 7)), np.empty(8), np.empty(8)
    for k, patch in enumerate(patches):
        x, y, z = moved(pose, points[patch, 0], points[patch, 1], points[patch, 2], 1.0)
        if z < 0.05 * points[patch, 2]:
            continue
        u, v, fx, fy = x / z, y / z, pinhole[0], pinhole[1]
        # By the twist, then the residual, then by the log-depth.
        across[0], across[1], across[2], across[3], across[4], across[5] = (
            fx / z,
            0,
            -fx * u / z,
            -fx * u * v,
            fx * (1 + u * u),
            -fx * v,
        )
        down[0], down[1], down[2], down[3], down[4], down[5] = (
            0,
            fy / z,
            -fy * v / z,
            -fy * (1 + v * v),
            fy * u * v,
            fy * u,
        )
        across[6], down[6] = fx * u + pinhole[2] - found[k, 0], fy * v + pinhole[3] - found[k, 1]
        across[7], down[7] = fx * (u * pose[2, 3] - pose[0, 3]) / z, fy * (v * pose[2, 3] - pose[1, 3]) / z
        xx, xy, yy = found[k, 2], found[k, 3], found[k, 4]
        weight = 1 / (1 + (xx * across[6] ** 2 + 2 * xy * across[6] * down[6] + yy * down[6] ** 2) / scale**2)
        for row in range(6):
            a, b = weight * (xx * across[row] + xy * down[row]), weight * (xy * across[row] + yy * down[row])
            for column in range(7):
                system[row, column] += a * across[column] + b * down[column]
            coupling[patch, start + row] = a * across[7] + b * down[7]
        a, b = weight * (xx * across[7] + xy * down[7]), weight * (xy * across[7] + yy * down[7])
        gradient[patch] += a * across[6] + b * down[6]
        information[patch] += a * across[7] + b * down[7]
    return system
