"""The fault campaign's list of faults, and when each happens."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eyecell.cell import CellSettings
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.settings import override

DEVICE_KINDS = ("silence", "frozen", "nan", "burst", "delay", "clock_step")
NODE_KINDS = ("killed", "stopped", "restarted")
DEVICES = {"camera": "retina pose|microscope", "oct": "OCT|/oct/", "fbg": "forces|/fbg/", "arm": "joint"}
"""Each device, and the pattern that a report must match to name it."""
NODES: dict[str, Topic[Any] | None] = {
    "vessel_slam": topics.RETINA_POSE,
    "oct_needle_tracker": topics.OCT_NEEDLE,
    "force_estimator": topics.FORCES,
    "robot_kinematics": topics.MEASURED_CP,
    "rcm_controller": topics.CONTROL_STATUS,
    "tip_fusion": topics.TIP_STATE,
    "procedure": topics.PROCEDURE_STATUS,
    "tip_detector": None,
    "recorder": None,
}
"""Each node, and its output on which the motion depends."""
SENSING = ("camera", "oct", "fbg", "vessel_slam", "oct_needle_tracker", "force_estimator")
"""When one of these fails, the arm and its control still work, and the needle is drawn back."""
EARLIEST, LATEST = 1.0, 18.0
"""The injection has reached its depth by the later time, s."""
WATCH_TIME = {"killed": 4.5, "stopped": 2.0, "restarted": 5.0}
"""For how long the cell is watched once the fault is over, s. The time for `stopped` is the default."""


@dataclass(frozen=True)
class Fault:
    target: str
    """A device, a node or a command topic."""
    kind: str

    @property
    def name(self) -> str:
        return f"{self.target}:{self.kind}"

    @property
    def stops_motion(self) -> bool:
        return self.target not in NODES or NODES[self.target] is not None

    @property
    def cause(self) -> str:
        """The pattern that a report must match to name this fault."""
        if self.kind == "full_disk":
            return "cannot write the bag"
        if self.kind == "second_publisher":
            return f"second publisher commands {self.target}"
        return DEVICES.get(self.target) or f"no word from .*{self.target}"

    def draw(self, settings: CellSettings, seed: int) -> CellSettings:
        """Returns the settings of that seed, with this fault at a time and of a size that the seed chooses."""
        rng = np.random.default_rng([seed, *self.name.encode()])
        start, duration = round(rng.uniform(EARLIEST, LATEST), 2), round(rng.uniform(0.5, 2.0), 2)
        size = rng.uniform(0.15, 1.0) if self.kind == "delay" else rng.choice([-1, 1]) * rng.uniform(0.6, 10)
        # A node that is only stopped is reported once it has missed a few of its own reports.
        if self.kind in ("stopped", "restarted"):
            duration += 4.0
        fault: dict[str, Any] = {"start": start, "duration": duration, "size": round(float(size), 2)}
        if self.target in DEVICES:
            fault |= {"device": self.target, "kind": self.kind}
        end = start + duration + WATCH_TIME.get(self.kind, WATCH_TIME["stopped"])
        procedure = {"hold_time": 60, "auto_start": True, "auto_confirm": True}
        return override(settings, {"sim": {"seed": seed, "fault": fault, "duration": end}, "procedure": procedure})


FAULTS = (
    *(Fault(device, kind) for device in DEVICES for kind in DEVICE_KINDS),
    *(Fault(node, kind) for node in NODES for kind in NODE_KINDS),
    Fault("recorder", "full_disk"),
    Fault(topics.SERVO_CV.name, "second_publisher"),
    Fault(topics.SERVO_JP.name, "second_publisher"),
)
