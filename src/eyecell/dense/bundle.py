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
"""Scale of the Cauchy loss at each iteration, in standard deviations: after a new keyframe, and after a loop."""
DAMPING = 100.0


def adjust(free: Sequence[Keyframe], held: Keyframe, links: Iterable[Link], scales: Sequence[float]) -> None:
    """Optimises the `free` keyframes and their patch depths. `held` keeps its pose even if it is among them."""
    slots = {keyframe: slot for slot, keyframe in enumerate(free) if keyframe is not held}
    by_host = defaultdict(list)
    for link in links:
        if link.host in free or link.target in slots:
            by_host[link.host].append(link)
    size = 6 * len(free)
    for scale in scales:
        # Fixed poses share a spare slot at the end, which is dropped.
        system, hosts = np.zeros((size + 6, size + 7)), []
        for host, outgoing in by_host.items():
            host_slots = [slots.get(k, len(free)) for k in (host, *(link.target for link in outgoing))]
            columns = (6 * np.array(host_slots)[:, None] + np.arange(6)).ravel()
            reduced, coupling, gradient, information = _eliminate_depths(
                host, outgoing, scale, host in free, host is held
            )
            np.add.at(system, np.ix_(columns, [*columns, size + 6]), reduced)
            if host in free:
                hosts.append((host, columns, coupling, gradient, information))
        damping = DAMPING * np.array([[keyframe.distance**-2] * 3 + [1] * 3 for keyframe in free]).ravel()
        step = np.append(-np.linalg.solve(system[:size, :size] + np.diag(damping), system[:size, -1]), np.zeros(6))
        for keyframe, slot in slots.items():
            keyframe.pose = keyframe.pose @ spatial.from_twist(step[6 * slot : 6 * slot + 6])
        for host, columns, coupling, gradient, information in hosts:
            change = (gradient + coupling @ step[columns]) / (information + host.sigma**-2)
            host.log_depths, host.information = host.log_depths - change.clip(-0.3, 0.3), information
    for keyframe in free:
        keyframe.anchor.place(keyframe.similarity)


def _eliminate_depths(
    host: Keyframe, links: list[Link], scale: float, free: bool, held: bool
) -> tuple[Array, Array, Array, Array]:
    """Returns [H | g] for the poses of host and targets, and each depth's coupling, gradient and information."""
    count, points = 6 * len(links), host.points
    system = np.zeros((count, count + 1))
    coupling = np.zeros((len(points), count))
    jacobian = np.zeros((count, count + 6))
    gradient, information = np.zeros(len(points)), np.zeros(len(points))
    outputs = coupling, gradient, information
    for start, link in zip(range(0, count, 6), links, strict=True):
        block, (relative, adjoint) = slice(start, start + 6), _relative_pose(link.target.pose, host.pose)
        terms = _linearise(points, link.patches, link.found, relative, host.lens.pinhole, scale, start, outputs)
        system[block, block], system[block, -1], jacobian[block, :6] = terms[:, :6], terms[:, 6], adjoint
    jacobian[:, 6:] = -np.eye(count)
    if free:
        # Shading gives no scale, so the prior constrains only the shape, except in the keyframe that sets the unit.
        offsets = host.log_depths - host.prior
        log_scale = 0 if host.metric or held else np.average(offsets, weights=information + 1e-9)
        gradient += (offsets - log_scale) / host.sigma**2
        system -= coupling.T @ (np.column_stack([coupling, gradient]) / (information + host.sigma**-2)[:, None])
    reduced = jacobian.T @ np.column_stack([system[:, :-1] @ jacobian, system[:, -1]])
    return reduced, coupling @ jacobian, gradient, information


@kernel
def _relative_pose(target: Array, host: Array) -> tuple[Array, Array]:
    """Returns target_from_host and its adjoint."""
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
    points: Array, patches: Array, found: Array, pose: Array, pinhole: Array, scale: float, start: int, outputs: tuple
) -> Array:
    """Returns [H | g] for the twist of target_from_host, and adds the depths' terms to the arrays in `outputs`."""
    coupling, gradient, information = outputs
    system, row_u, row_v = np.zeros((6, 7)), np.empty(8), np.empty(8)
    for k, patch in enumerate(patches):
        x, y, z = moved(pose, points[patch, 0], points[patch, 1], points[patch, 2], 1.0)
        if z < 0.05 * points[patch, 2]:
            continue
        u, v, fx, fy = x / z, y / z, pinhole[0], pinhole[1]
        # For each image axis: derivatives by the twist (0 to 5), the residual (6), the derivative by log-depth (7).
        row_u[0], row_u[1], row_u[2] = fx / z, 0, -fx * u / z
        row_u[3], row_u[4], row_u[5] = -fx * u * v, fx * (1 + u * u), -fx * v
        row_v[0], row_v[1], row_v[2] = 0, fy / z, -fy * v / z
        row_v[3], row_v[4], row_v[5] = -fy * (1 + v * v), fy * u * v, fy * u
        row_u[6], row_v[6] = fx * u + pinhole[2] - found[k, 0], fy * v + pinhole[3] - found[k, 1]
        row_u[7], row_v[7] = fx * (u * pose[2, 3] - pose[0, 3]) / z, fy * (v * pose[2, 3] - pose[1, 3]) / z
        xx, xy, yy = found[k, 2], found[k, 3], found[k, 4]
        weight = 1 / (1 + (xx * row_u[6] ** 2 + 2 * xy * row_u[6] * row_v[6] + yy * row_v[6] ** 2) / scale**2)
        for row in range(6):
            a, b = weight * (xx * row_u[row] + xy * row_v[row]), weight * (xy * row_u[row] + yy * row_v[row])
            for column in range(7):
                system[row, column] += a * row_u[column] + b * row_v[column]
            coupling[patch, start + row] = a * row_u[7] + b * row_v[7]
        a, b = weight * (xx * row_u[7] + xy * row_v[7]), weight * (xy * row_u[7] + yy * row_v[7])
        gradient[patch] += a * row_u[6] + b * row_v[6]
        information[patch] += a * row_u[7] + b * row_v[7]
    return system
