"""Estimates the bent tip at each kinematics sample, with the chosen method."""

import math
from collections import deque

import numpy as np

from eyecell.core.timing import Inbox
from eyecell.errors import InputError
from eyecell.files.tool import Shaft
from eyecell.fusion.joint import JointFusion
from eyecell.fusion.paper import PaperFusion
from eyecell.fusion.settings import FusionSettings
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.spatial import Array
from eyecell.signals import NeedleState, Stamped, TipState, ToolForces


class TipFusion:
    """Queues inputs until the next kinematics sample. `camera` is world_from_camera, for `lsq` and `ad` only."""

    def __init__(self, settings: FusionSettings, shaft: Shaft, camera: Array | None = None) -> None:
        self._settings = settings
        self._method: JointFusion | PaperFusion
        if settings.method == "joint":
            self._method = JointFusion(settings, shaft)
        else:
            self._method = PaperFusion(settings, shaft, Microscope().camera_pose() if camera is None else camera)
        self._forces: deque[ToolForces] = deque(maxlen=200)
        self._newest: ToolForces | None = None
        self._pivots: Inbox[Array] = Inbox()
        self._measurements: Inbox[Stamped[Array] | NeedleState] = Inbox()
        self._pivot: list[float] = []

    def add_forces(self, forces: ToolForces) -> None:
        self._forces.append(forces)

    def add_pivot(self, pivot: Stamped[Array]) -> None:
        self._pivots.put(pivot.stamp, pivot.value)

    def add_stereo(self, tip: Stamped[Array]) -> None:
        """Queues a tip in the camera's frame, stamped with the time of the exposure."""
        self._measurements.put(tip.stamp, tip)

    def add_needle(self, needle: NeedleState) -> None:
        self._measurements.put(needle.stamp, needle)

    def update(self, unbent: Stamped[Array]) -> TipState:
        """Applies the queued inputs and returns the tip's state. `unbent` is world_from_tool."""
        now, pose = unbent.stamp, np.asarray(unbent.value, float)
        if not math.isfinite(pose.sum()):
            raise InputError("the robot's pose is not finite")
        for _, measurement in self._measurements.take(now):
            if isinstance(measurement, NeedleState):
                self._method.add_needle(measurement)
            else:
                self._method.add_stereo(measurement)
        batches = []
        while self._forces and self._forces[0].stamp <= now + 1e-6:
            batches.append(self._forces.popleft())
        self._newest = batches[-1] if batches else self._newest
        fresh = self._newest is not None and now - self._newest.stamp <= self._settings.force_timeout
        tip = self._method.update(Stamped(now, pose), batches, self._newest if fresh else None)
        for _, pivot in self._pivots.take(now):
            if pivot.tolist() != self._pivot and np.isfinite(pivot).all():
                # The pivot is registered at the trocar, where the insertion depth is 0.
                self._pivot = pivot.tolist()
                self._method.set_depth((pose[:3, 3] - pivot) @ pose[:3, 2])
        return tip
