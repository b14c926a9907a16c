"""Codecs of eyecell's messages for measurements and estimates."""

import math

import numpy as np

from eyecell.errors import InputError
from eyecell.geometry.spatial import Array
from eyecell.messages import fields
from eyecell.messages.fields import MATRIX, POSE, VECTOR, Codec, Conversion, Message, field_by_field, stamp_of
from eyecell.signals import (
    EyeModel,
    Landmarks,
    NeedleState,
    OctVolume,
    RetinaPatch,
    RetinaPose,
    TipState,
    ToolForces,
    Truth,
    VesselLines,
    Wavelengths,
)


def _decode_wavelengths(message: Message) -> Wavelengths:
    values = fields.shaped(message.wavelengths, (len(message.offsets), message.gratings), "a batch of wavelengths")
    return Wavelengths(stamp_of(message) + np.asarray(message.offsets), values, message.lost)


def _encode_wavelengths(batch: Wavelengths, message: Message) -> None:
    message.offsets, message.wavelengths = fields.doubles(batch.stamps - batch.stamp), fields.doubles(batch.values)
    message.gratings, message.lost = batch.values.shape[1], batch.lost


def _decode_forces(message: Message) -> ToolForces:
    count = len(message.offsets)
    sclera, tip = (fields.shaped(field, (count, 2), "a batch of forces") for field in (message.sclera, message.tip))
    depth = fields.shaped(message.insertion_depth, (count,), "a batch of depths")
    moment = getattr(message, "sclera_moment", ())
    moment = fields.shaped(moment, (count, 2), "a batch of moments") if len(moment) else np.zeros((0, 2))
    return ToolForces(stamp_of(message) + np.asarray(message.offsets), sclera, tip, depth, moment)


def _encode_forces(forces: ToolForces, message: Message) -> None:
    message.offsets = fields.doubles(forces.stamps - forces.stamp)
    message.sclera, message.tip = fields.doubles(forces.sclera), fields.doubles(forces.tip)
    message.insertion_depth = fields.doubles(forces.insertion_depth)
    message.sclera_moment = fields.doubles(forces.sclera_moment)


def _decode_lines(message: Message) -> VesselLines:
    counts = np.asarray(message.counts, int)
    if not len(message.points) == 2 * len(message.widths) == 2 * counts.sum():
        raise InputError("the counts of the vessel lines do not fit their points and widths")
    rows = np.column_stack([np.reshape(message.points, (-1, 2)), message.widths])
    return VesselLines(stamp_of(message), np.split(rows, np.cumsum(counts))[:-1])


def _encode_lines(vessels: VesselLines, message: Message) -> None:
    rows = np.concatenate([np.zeros((0, 3)), *vessels.lines])
    message.counts = [len(line) for line in vessels.lines]
    message.points, message.widths = fields.doubles(rows[:, :2]), fields.doubles(rows[:, 2])


def _decode_volume(message: Message) -> OctVolume:
    voxels = fields.shaped(message.data, tuple(message.shape.tolist()), "an OCT volume")
    return OctVolume(stamp_of(message), voxels, message.spacing, fields.pose(message.pose))


def _encode_volume(volume: OctVolume, message: Message) -> None:
    fields.set_pose(message.pose, volume.pose)
    message.shape, message.spacing = np.array(volume.voxels.shape, np.uint32), volume.spacing
    fields.fill_bytes(message.data, volume.voxels)


def _encode_needle(needle: NeedleState, message: Message) -> None:
    _NEEDLE.encode(needle, message)
    message.relative_depth = needle.relative_depth


def _decode_patch(message: Message) -> RetinaPatch:
    if not len(message.points) == 3 * len(message.thickness) == 3 * len(message.suitable):
        raise InputError("a patch of the retina needs one thickness and one verdict for each point")
    points, thickness = np.reshape(message.points, (-1, 3)), np.asarray(message.thickness)
    return RetinaPatch(stamp_of(message), points, thickness, np.asarray(message.suitable, bool))


def _encode_patch(patch: RetinaPatch, message: Message) -> None:
    message.points, message.thickness = fields.doubles(patch.points), fields.doubles(patch.thickness)
    message.suitable = patch.suitable.tolist()


def _square_grid(values: Array, *cell: int) -> Array:
    side = math.isqrt(len(values) // math.prod(cell))
    return fields.shaped(values, (side, side, *cell), "a grid of the retina")


_AFFINE = Conversion(lambda values: np.append(values, [0, 0, 1]).reshape(3, 3), lambda matrix: matrix[:2].ravel())
# In a message 0 means that the dimple is unknown, so a flat ILM is sent as a picometre.
_DIMPLE = Conversion(lambda value: float(value) or math.nan, lambda value: float(value) or 1e-12)
_NEEDLE = field_by_field(
    "eyecell_ros/msg/NeedleState", NeedleState, tip=VECTOR, axis=VECTOR, ilm_point=VECTOR, dimple=_DIMPLE
)
WAVELENGTHS = Codec("eyecell_ros/msg/Wavelengths", _decode_wavelengths, _encode_wavelengths)
FORCES = Codec("eyecell_ros/msg/ToolForces", _decode_forces, _encode_forces)
TIP = field_by_field("eyecell_ros/msg/TipState", TipState, position=VECTOR, covariance=MATRIX, unbent=POSE)
RETINA = field_by_field("eyecell_ros/msg/RetinaPose", RetinaPose, map_from_image=_AFFINE, covariance=MATRIX, pose=POSE)
LINES = Codec("eyecell_ros/msg/VesselLines", _decode_lines, _encode_lines)
LANDMARKS = field_by_field("eyecell_ros/msg/Landmarks", Landmarks)
VOLUME = Codec("eyecell_ros/msg/OctVolume", _decode_volume, _encode_volume)
NEEDLE = Codec(_NEEDLE.type, _NEEDLE.decode, _encode_needle)
PATCH = Codec("eyecell_ros/msg/RetinaPatch", _decode_patch, _encode_patch)
EYE_MODEL = field_by_field(
    "eyecell_ros/msg/EyeModel",
    EyeModel,
    **dict.fromkeys(("centre", "trocar", "lens_centre", "lens_radii"), VECTOR),
    retina=Conversion(lambda values: _square_grid(values, 3), fields.doubles),
    sigmas=Conversion(_square_grid, fields.doubles),
)
TRUTH = field_by_field("eyecell_ros/msg/Truth", Truth, unbent=POSE, tip=VECTOR, trocar=VECTOR)
