"""The streams that a working cell has, for `eyecell doctor`."""

from typing import Any

from eyecell.messages import topics
from eyecell.messages.topics import Topic

RATES: dict[Topic[Any], tuple[float, str]] = {
    topics.MEASURED_JS: (50, "check the arm's driver, and the names under `ros2_control`"),
    topics.WAVELENGTHS: (20, "check the interrogator's cable and `devices.fbg`"),
    topics.LEFT_IMAGE: (10, "check the camera; a driver of your own needs the profile config/fastdds.xml"),
    topics.OCT_VOLUME: (4, "check the scanner and `devices.oct`; scan fewer B-scans"),
    topics.RETINA_POSE: (10, "check the camera, or free the processor"),
    topics.OCT_NEEDLE: (4, "check the scanner, or free the processor"),
    topics.FORCES: (20, "check the interrogator"),
    topics.TIP_STATE: (50, "check the arm, or free the processor"),
}
"""For each topic, its least rate in Hz by the stamps, and what to do if it is slower."""
