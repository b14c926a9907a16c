"""Pairs of the wide camera for a drawn patient, with the tool put anywhere. It is quicker than moving a robot."""

import math
from types import SimpleNamespace

import numpy as np

from eyecell.files.tool import load_tool
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.wide_camera import WideCamera
from eyecell.sim.eye import RADIUS, TROCAR
from eyecell.sim.sensors.wide_camera import SimulatedWideCamera
from eyecell.sim.settings import SimSettings
from eyecell.sim.world import START
from eyecell.vision.trocar.locator import TrocarLocator
from eyecell.vision.trocar.settings import TrocarSettings

TOOL = load_tool()
DIAMETERS = np.array([TOOL.needle.tip_diameter, TOOL.needle.body_diameter, TOOL.shaft.diameter])
LOCATOR = TrocarLocator(TrocarSettings(), WideCamera(), TOOL)


class WideView:
    def __init__(self, patient):
        settings, self.stamp = SimSettings(patient=patient), 0.0
        self.rng = rng = np.random.default_rng(patient)
        self.camera = SimulatedWideCamera(settings, WideCamera(), DIAMETERS, rng)
        self.eye = spatial.transform(settings.eye.centre)
        self.trocar = spatial.apply(self.eye, RADIUS * spatial.unit(TROCAR + settings.eye.trocar_offset))
        turn = spatial.rotation_about(np.array(settings.errors.robot_turn))
        self.robot_from_world = spatial.invert(spatial.transform(settings.errors.robot_shift, turn))
        tip_length = TOOL.needle.tip_length * rng.uniform(0.93, 1.07)
        self._stations = np.array([0, tip_length, tip_length + TOOL.needle.body_length, TOOL.shaft.length])

    def place_tool(self, outside, beside=0.0, tilt=0.0):
        """Returns a true tool at these distances from the funnel, m. It is turned by `tilt` from the start, rad."""
        axis = spatial.unit(START.axis + math.tan(tilt) * self._any_direction_across(START.axis))
        return Line(self.trocar - outside * axis + beside * self._any_direction_across(axis), axis)

    def scene(self, tool):
        truth = SimpleNamespace(stamp=self.stamp, trocar=self.trocar)
        spine = tool.tip - np.outer(self._stations, tool.axis)
        return SimpleNamespace(truth=truth, eye=SimpleNamespace(pose=self.eye), spine=spine)

    def render(self, tool):
        self.stamp += 0.2
        return self.camera.render(self.scene(tool))

    def reported(self, tool):
        return Line(spatial.apply(self.robot_from_world, tool.tip), self.robot_from_world[:3, :3] @ tool.axis)

    def errors(self, sighting, tool):
        """Returns the trocar's error across and along the shaft, and the limbus's error or NaN, m."""
        axis, limbus = self.reported(tool).axis, self.camera.true_limbus(self.scene(tool))
        miss = sighting.trocar - spatial.apply(self.robot_from_world, self.trocar)
        found = np.full(3, np.nan) if sighting.limbus is None else sighting.limbus
        limbus_miss = spatial.length(found - spatial.apply(self.robot_from_world, limbus))
        return spatial.length(spatial.across(miss, axis)), abs(miss @ axis), limbus_miss

    def _any_direction_across(self, axis):
        return spatial.unit(spatial.across(self.rng.normal(size=3), axis))
