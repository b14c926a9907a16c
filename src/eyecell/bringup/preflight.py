"""Finds bad inputs before any process starts or any folder is made."""

from pathlib import Path

from eyecell.cell import CellSettings
from eyecell.devices.footage import open_camera, open_footage
from eyecell.devices.settings import is_live_camera
from eyecell.devices.sm130 import Sm130
from eyecell.errors import SettingsError
from eyecell.imagefiles import read_image
from eyecell.robots.catalogue import load_robot
from eyecell.tool import load_tool


def check_inputs(settings: CellSettings) -> None:
    load_tool(settings.tool)
    _check_scenario(settings)
    check_saved_map(settings)
    camera = settings.devices.camera
    if camera == "sim":
        if settings.sim.camera.photograph:
            read_image(Path(settings.sim.camera.photograph))
    elif is_live_camera(camera):
        open_camera(camera)
    elif settings.devices.has_camera_driver:
        open_footage(Path(camera), settings.microscope_camera.rate)
    if address := settings.devices.sm130_address:
        Sm130(*address, settings.fbg_interrogator.timeout).close()


def check_saved_map(settings: CellSettings) -> None:
    if settings.vessel_slam.map:
        from eyecell.vision.map_file import read_map  # Numba is slow to import.

        read_map(Path(settings.vessel_slam.map), settings.vessel_slam)


def _check_scenario(settings: CellSettings) -> None:
    robot, devices = load_robot(settings.robot), settings.devices
    if settings.scenario == "steady" and settings.robot.name != "micron":
        raise SettingsError("the scenario steady needs a handheld robot: add --robot micron")
    if devices.arm == "sim":
        return
    if settings.scenario == "injection" and devices.simulated_sensors:
        raise SettingsError(f"an injection must not steer a real arm by a simulated {devices.simulated_sensors[0]}")
    settings.ros2_control.names_for(robot.joint_names)
