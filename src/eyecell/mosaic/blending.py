"""Blends keyframes into one picture. The weight is highest at a frame's centre, which is sharpest and best lit."""

import cv2
import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.mosaic.atlas import Keyframe

MAX_SIDE = 4096
SHARPNESS = 6
"""A pixel's weight is its distance from the edge of the field of view, to this power."""


def blend(keyframes: list[Keyframe], poses: Array, scale: float, max_side: int = MAX_SIDE) -> tuple[Array, Array]:
    """Returns a BGR picture and picture_from_piece. It has `scale` pixels per working pixel, or as many as fit."""
    width, height = keyframes[0].features.size
    corners = np.array([[0, 0, 1], [width, 0, 1], [0, height, 1], [width, height, 1]]) @ poses[:, :2].swapaxes(1, 2)
    low, span = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1))
    scale = min(scale, (max_side - 1) / span.max())
    canvas = np.zeros((*(np.ceil(scale * span[::-1]).astype(int) + 1), 4), np.float32)
    for keyframe, pose, outline in zip(keyframes, poses, scale * (corners - low), strict=True):
        (left, top), (right, bottom) = outline.min(axis=0).astype(int), np.ceil(outline.max(axis=0)).astype(int)
        layer = _weighted_picture(keyframe, scale)
        zoom = width / layer.shape[1]
        from_layer = planar.rigid(np.full(2, (zoom - 1) / 2)) @ np.diag([zoom, zoom, 1])
        warp = planar.rigid((-left, -top)) @ np.diag([scale, scale, 1]) @ planar.rigid(-low) @ pose @ from_layer
        window = canvas[top:bottom, left:right]
        window += cv2.warpAffine(layer, warp[:2], window.shape[1::-1])
    picture = cv2.convertScaleAbs(canvas[..., :3] / (canvas[..., 3:] + 1e-20))
    return picture, np.diag([scale, scale, 1]) @ planar.rigid(-low)


def _weighted_picture(keyframe: Keyframe, scale: float) -> Array:
    picture, features = keyframe.picture, keyframe.features
    if (shrink := scale * features.size[0] / picture.shape[1]) < 0.7:
        size = [max(round(shrink * side), 2) for side in picture.shape[1::-1]]
        picture = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
    inset = cv2.distanceTransform(np.pad(features.field, 1), cv2.DIST_L2, 3)[1:-1, 1:-1]
    weights = (np.maximum(inset - 3, 0) / max(float(inset.max()), 1)) ** SHARPNESS * np.where(features.hidden, 1e-4, 1)
    weights = cv2.resize(cv2.blur(weights.astype(np.float32), (3, 3)), picture.shape[1::-1])[..., None]
    return np.dstack([picture * weights, weights])
