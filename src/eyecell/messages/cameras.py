"""A frame goes out as two messages: its camera info, and then the image."""

from collections.abc import Callable
from typing import Any

from eyecell.geometry.microscope import Microscope
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.signals import Camera, Stamped

LEFT, RIGHT = (topics.LEFT_IMAGE, topics.LEFT_INFO), (topics.RIGHT_IMAGE, topics.RIGHT_INFO)


def publish_frame(
    publish: Callable[[Topic[Any], Any], None], microscope: Microscope, frame: Stamped[Array], right: bool = False
) -> None:
    (image, info), (height, width) = RIGHT if right else LEFT, frame.value.shape[:2]
    publish(info, Camera(frame.stamp, (width, height), microscope.projection(width, height, right)))
    publish(image, frame)
