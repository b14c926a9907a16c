"""The believed eye, as ROS messages and on the live page."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from eyecell.viewer.page import LivePage
from support.believed_eyes import long_eye

BUILD = """
from rclpy.serialization import serialize_message
from std_msgs.msg import Header
from eyecell.cell.eye_drawings import draw_outline, draw_retina
from eyecell.nodes.runtime.drawings import BUILDERS
from support.believed_eyes import long_eye

drawings = draw_outline(0.0, long_eye()), draw_retina(0.0, long_eye())
marker, cloud = (BUILDERS[type(value)](value, Header(), "node") for value in drawings)
assert serialize_message(marker) and serialize_message(cloud)
assert marker.type == marker.LINE_LIST and len(marker.points) == len(marker.colors) > 1000 and cloud.width > 10_000
"""


@pytest.mark.graph
def test_the_drawings_become_messages_that_ros_can_send(ros_environment):
    subprocess.run([sys.executable, "-c", BUILD], env=ros_environment, cwd=Path(__file__).parents[1], check=True)


def test_the_page_follows_the_model_and_hides_what_it_no_longer_has():
    page, eye = LivePage(0, None), long_eye()
    try:
        shown = []
        for changes in ({}, {"trocar": np.full(3, np.nan)}, {"radius": np.nan}, {}):
            page.show_eye(replace(eye, model=replace(eye.model, **changes)))
            shown.append({name for name, handle in page._eye._handles.items() if handle.visible})
    finally:
        page.close()
    everything = {"wall", "net", "lens", "trocar", "retina", "zones", "plan"}
    assert shown == [everything, everything - {"trocar"}, set(), everything]
