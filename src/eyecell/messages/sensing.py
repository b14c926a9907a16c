"""Codecs of eyecell's messages for measurements and estimates."""

import numpy as np

from eyecell.errors import InputError
from eyecell.messages import fields
from eyecell.messages.fields import Codec, Message, stamp_of
from eyecell.signals import NeedleState, OctVolume, RetinaPose, TipState, ToolForces, Truth, VesselLines, Wavelengths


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
    return ToolForces(stamp_of(message) + np.asarray(message.offsets), sclera, tip, depth)


def _encode_forces(forces: ToolForces, message: Message) -> None:
    message.offsets = fields.doubles(forces.stamps - forces.stamp)
    message.sclera, message.tip = fields.doubles(forces.sclera), fields.doubles(forces.tip)
    message.insertion_depth = fields.doubles(forces.insertion_depth)


def _decode_tip(message: Message) -> TipState:
    return TipState(
        stamp_of(message),
        fields.vector(message.position),
        message.covariance.reshape(3, 3),
        fields.pose(message.unbent),
        message.insertion_depth,
        message.sclera_force,
        message.stiffness,
    )


def _encode_tip(tip: TipState, message: Message) -> None:
    fields.set_vector(message.position, tip.position)
    fields.set_pose(message.unbent, tip.unbent)
    message.covariance, message.sclera_force = tip.covariance.ravel(), tip.sclera_force
    message.insertion_depth, message.stiffness = float(tip.insertion_depth), tip.stiffness


def _decode_retina(message: Message) -> RetinaPose:
    matrix = np.append(message.map_from_image, [0, 0, 1]).reshape(3, 3)
    covariance = message.covariance.reshape(3, 3)
    return RetinaPose(stamp_of(message), message.tracking, matrix, covariance, message.match, fields.pose(message.pose))


def _encode_retina(retina: RetinaPose, message: Message) -> None:
    message.tracking, message.match = retina.tracking, retina.match
    message.map_from_image, message.covariance = retina.map_from_image[:2].ravel(), retina.covariance.ravel()
    fields.set_pose(message.pose, retina.pose)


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


def _decode_needle(message: Message) -> NeedleState:
    return NeedleState(
        stamp_of(message),
        message.found,
        message.calibrated,
        message.predicted,
        fields.vector(message.tip),
        fields.vector(message.axis),
        message.sigma,
        message.depth,
        message.clearance,
        fields.vector(message.ilm_point),
        getattr(message, "rpe_sure", True),  # Bags of the first release lack it.
    )


def _encode_needle(needle: NeedleState, message: Message) -> None:
    message.found, message.calibrated, message.predicted = needle.found, needle.calibrated, needle.predicted
    fields.set_vector(message.tip, needle.tip)
    fields.set_vector(message.axis, needle.axis)
    fields.set_vector(message.ilm_point, needle.ilm_point)
    message.sigma, message.depth, message.clearance = needle.sigma, needle.depth, needle.clearance
    message.relative_depth, message.rpe_sure = needle.relative_depth, bool(needle.rpe_sure)


def _decode_truth(message: Message) -> Truth:
    return Truth(
        stamp_of(message),
        fields.pose(message.unbent),
        fields.vector(message.tip),
        fields.vector(message.trocar),
        message.sclera_force,
        message.tip_force,
        message.insertion_depth,
        message.depth,
        message.clearance,
        message.pierced,
    )


def _encode_truth(truth: Truth, message: Message) -> None:
    fields.set_pose(message.unbent, truth.unbent)
    fields.set_vector(message.tip, truth.tip)
    fields.set_vector(message.trocar, truth.trocar)
    message.sclera_force, message.tip_force, message.pierced = truth.sclera_force, truth.tip_force, bool(truth.pierced)
    message.insertion_depth = float(truth.insertion_depth)
    message.depth, message.clearance = float(truth.depth), float(truth.clearance)


WAVELENGTHS = Codec("eyecell_ros/msg/Wavelengths", _decode_wavelengths, _encode_wavelengths)
FORCES = Codec("eyecell_ros/msg/ToolForces", _decode_forces, _encode_forces)
TIP = Codec("eyecell_ros/msg/TipState", _decode_tip, _encode_tip)
RETINA = Codec("eyecell_ros/msg/RetinaPose", _decode_retina, _encode_retina)
LINES = Codec("eyecell_ros/msg/VesselLines", _decode_lines, _encode_lines)
VOLUME = Codec("eyecell_ros/msg/OctVolume", _decode_volume, _encode_volume)
NEEDLE = Codec("eyecell_ros/msg/NeedleState", _decode_needle, _encode_needle)
TRUTH = Codec("eyecell_ros/msg/Truth", _decode_truth, _encode_truth)
