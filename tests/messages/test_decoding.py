"""On real rosbags messages. The encoders need rclpy's, so the graph tests cover them."""

from types import SimpleNamespace

import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.messages import fields, topics
from eyecell.messages.images import pixels
from eyecell.messages.typestore import cell_typestore

TYPES = cell_typestore().types


def header(frame=""):
    return TYPES["std_msgs/msg/Header"](TYPES["builtin_interfaces/msg/Time"](2, 500_000_000), frame)


def image(encoding, width, step, data, height=1, big_endian=0):
    return TYPES["sensor_msgs/msg/Image"](header(), height, width, encoding, big_endian, step, np.array(data, np.uint8))


def test_padding_at_the_end_of_a_row_is_not_read_as_pixels():
    assert pixels(image("rgb8", 1, 4, [1, 2, 3, 99, 4, 5, 6, 99], height=2)).tolist() == [[[3, 2, 1]], [[6, 5, 4]]]


def test_16_bit_images_honour_their_byte_order():
    little, big = image("mono16", 2, 4, [0, 64, 255, 255]), image("mono16", 2, 4, [64, 0, 255, 255], big_endian=1)
    assert pixels(little).tolist() == pixels(big).tolist() == [[64, 255]]


@pytest.mark.parametrize(
    "red",
    [
        image("bayer_rggb8", 4, 4, np.tile([[255, 0], [0, 0]], (2, 2)).ravel(), height=4),
        image("bayer_gbrg8", 4, 4, np.tile([[0, 0], [255, 0]], (2, 2)).ravel(), height=4),
        image("yuv422", 2, 4, [90, 81, 240, 81]),
        image("yuv422_yuy2", 2, 4, [81, 90, 81, 240]),
        image("rgba8", 1, 4, [255, 0, 0, 255]),
    ],
)
def test_red_stays_red_in_every_encoding(red):
    assert pixels(red)[0, 0] == pytest.approx([0, 0, 255], abs=2)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (image("nv21", 1, 1, [0]), "encoding 'nv21'"),
        (image("bgr8", 2, 3, [0, 0, 0]), "cannot be 2 wide"),
        (image("bgr8", 1, 3, [0, 0]), "has 2 values"),
        (image("mono8", 10**6, 10**6, []), "the limit is 8192"),
    ],
)
def test_a_malformed_image_is_refused(message, cause):
    with pytest.raises(InputError, match=cause):
        pixels(message)


def test_a_point_in_another_frame_is_refused_rather_than_taken_for_world():
    point = TYPES["geometry_msgs/msg/Point"](1.0, 2.0, 3.0)
    assert topics.PIVOT.decode(TYPES["geometry_msgs/msg/PointStamped"](header("world"), point)).stamp == 2.5
    with pytest.raises(InputError, match="its frame is 'tool'"):
        topics.PIVOT.decode(TYPES["geometry_msgs/msg/PointStamped"](header("tool"), point))


def test_a_stamp_just_under_a_second_rounds_up_to_it():
    time = header().stamp
    fields.set_time(time, 2.9999999999)
    assert (time.sec, time.nanosec) == (3, 0)


@pytest.mark.parametrize("newer_fields", [{}, {"sclera_moment": []}])
def test_forces_without_moments_are_read_as_older_bags_have_them(newer_fields):
    header = SimpleNamespace(stamp=SimpleNamespace(sec=1, nanosec=0), frame_id="tool")
    batch = {"offsets": [0.0], "sclera": [0.0, 0.0], "tip": [0.0, 0.0], "insertion_depth": [0.01]}
    forces = topics.FORCES.decode(SimpleNamespace(header=header, **batch, **newer_fields))
    assert forces.sclera_moment.shape == (0, 2)
