"""Which parts make up the cell. Their topics connect them, so this list and the parts are the whole wiring."""

import importlib
from typing import Any

from eyecell.cell.part import Part
from eyecell.cell.settings import CellSettings
from eyecell.devices.settings import DeviceSettings

ESTIMATORS = (
    *("vessel_slam", "tip_detector", "oct_needle_tracker", "force_estimator"),
    *("robot_kinematics", "tip_fusion", "trocar_detector"),
)
"""The parts that can run on a bag. Each comes after those that it needs."""


def part_class(name: str) -> type[Part]:
    """Imports a part only when it is asked for, because each node needs the libraries of just one."""
    return getattr(importlib.import_module(f"eyecell.cell.parts.{name}"), name.title().replace("_", "") + "Part")


def estimator_class(name: str) -> type[Part]:
    """Returns a part as it runs on a bag, where `tip_detector` means the stereo one."""
    return part_class(name).variant(CellSettings(devices=DeviceSettings(stereo="detector")))


def cell_parts(settings: CellSettings) -> dict[str, dict[str, Any]]:
    """Returns the parts of a cell with a robot, without its devices, and the settings that are changed for each.

    In one process, parts that share an input get it in this order.
    """
    devices, scenario = settings.devices, settings.chosen_scenario
    names = ["rcm_controller", *ESTIMATORS]
    if scenario.script:
        names.append("procedure")
    if scenario.script and not scenario.steers_by and devices.stereo != "detector":
        names.remove("tip_detector")
    if not settings.has_wide_camera:
        names.remove("trocar_detector")
    # A reading that repeats exactly means a frozen device, unless it comes from a file.
    has_live_device = {
        "vessel_slam": "camera" not in devices.played,
        "oct_needle_tracker": "oct" not in devices.played,
        "force_estimator": not devices.has_fbg_log,
        "rcm_controller": True,
    }
    return {
        name: {"devices.reject_frozen": True} if scenario.steers_by and has_live_device.get(name) else {}
        for name in names
    }
