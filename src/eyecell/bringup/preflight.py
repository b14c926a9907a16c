"""Finds bad inputs before any process starts or any folder is made."""

import importlib.util
import os
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from eyecell.bringup.replay import plan_replay
from eyecell.cell import CellSettings
from eyecell.cell.drivers import open_driver
from eyecell.cell.settings import SCOPE_SCENARIOS
from eyecell.devices.igtl import IgtlClient
from eyecell.devices.instruments import connect
from eyecell.devices.settings import is_live_camera, scheme_of
from eyecell.errors import InputError, SettingsError, SetupError
from eyecell.files.camera_file import read_camera
from eyecell.files.footage import open_footage
from eyecell.files.gratings.log import open_log
from eyecell.files.images import read_image
from eyecell.files.tool import load_tool
from eyecell.files.volumes.reader import list_volumes, read_volume
from eyecell.registry import ROBOTS, SCENARIOS, TIP_DETECTORS, resolve
from eyecell.robots.catalogue import URDF, load_robot
from eyecell.robots.robot import is_handheld
from eyecell.sim.driven_arms import start_joints
from eyecell.sim.world import START
from eyecell.vision.map_file import read_map


def check_inputs(settings: CellSettings) -> None:
    for check in input_checks(settings).values():
        check(settings)


def input_checks(settings: CellSettings) -> dict[str, Callable[[CellSettings], object]]:
    """Returns the checks by their subjects. Each raises an EyecellError that names the cause."""
    files: dict[str, Callable[[CellSettings], object]] = {
        "Tool file": lambda _: load_tool(settings.tool),
        "Saved map": check_saved_map,
        "Viewer": _check_viewer,
        "Installed additions": _check_additions,
    }
    if settings.host != "all":
        files["Two computers"] = _check_hosts
    if settings.replay.bag:
        return {**files, "Bag": plan_replay}
    devices = {"Camera": _check_cameras, "OCT scanner": _check_scanner, "Interrogator": _check_interrogator}
    elsewhere = {"all": (), "imaging": ("Interrogator",), "control": ("Camera", "OCT scanner", "Saved map")}
    checks = {**files, "Robot and scenario": _check_scenario, **devices}
    return {name: check for name, check in checks.items() if name not in elsewhere[settings.host]}


def _check_hosts(settings: CellSettings) -> None:
    if settings.replay.bag or settings.scenario in SCOPE_SCENARIOS:
        raise SettingsError("only a cell with a robot can be split over two computers; leave host at all")
    if not os.environ.get("ROS_DOMAIN_ID", "").strip():
        raise SettingsError("both computers must be in one DDS domain; set ROS_DOMAIN_ID to the same number on each")
    if settings.discovery == "localhost" and not os.environ.get("ROS_STATIC_PEERS"):
        raise SettingsError(
            "the other computer cannot be found; set ROS_STATIC_PEERS to its address, or discovery:=subnet"
        )


def _check_additions(settings: CellSettings) -> None:
    """Loads what comes from other packages, so that a broken one fails here and not in a running node."""
    if SCENARIOS.is_from_package(settings.scenario):
        resolve(settings.chosen_scenario.script)
        resolve(settings.chosen_scenario.scorer)
    if ROBOTS.is_from_package(settings.robot.name):
        load_robot(settings.robot)
    if TIP_DETECTORS.is_from_package(settings.tip_detector.method):
        TIP_DETECTORS.load(settings.tip_detector.method)


def _check_viewer(settings: CellSettings) -> None:
    if settings.viewer.enabled and not importlib.util.find_spec("viser"):
        raise SetupError('the live page needs Viser: run `pip install ".[view]"` in the checkout')


def _check_scanner(settings: CellSettings) -> None:
    if address := settings.devices.scanner_address:
        IgtlClient(*address, settings.oct_scanner.timeout).close()
    elif scheme_of(settings.devices.oct):
        open_driver("oct", settings.devices.oct, settings, time.time).close()
    elif settings.devices.has_oct_files:
        read_volume(list_volumes(Path(settings.devices.oct))[0], settings.oct_scanner)


def _check_interrogator(settings: CellSettings) -> None:
    if instrument := settings.devices.instrument:
        connect(instrument, settings.fbg_interrogator.timeout).close()
    elif scheme_of(settings.devices.fbg):
        open_driver("fbg", settings.devices.fbg, settings, time.time).close()
    elif settings.devices.has_fbg_log:
        open_log(Path(settings.devices.fbg), load_tool(settings.tool).fbg, 1.0, lambda _: None)


def _check_cameras(settings: CellSettings) -> None:
    devices = settings.devices
    for picture in (settings.sim.camera.photograph, settings.sim.camera.vessels):
        if picture and devices.camera == "sim":
            read_image(Path(picture))
    wants_pair = devices.right_camera or devices.stereo == "detector"
    if wants_pair and bool(devices.right_camera) != devices.has_camera_driver:
        raise SettingsError("a stereo pair needs both devices.camera and devices.right_camera")
    for camera in filter(None, [devices.camera, devices.right_camera] if devices.has_camera_driver else []):
        if is_live_camera(camera):
            open_driver("camera", camera, settings, time.time).close()
        else:
            open_footage(Path(camera), settings.microscope_camera.rate)
    if settings.scenario == "dense_slam":
        _check_endoscope(settings)


def _check_endoscope(settings: CellSettings) -> None:
    devices, file = settings.devices, settings.dense_slam.camera
    lens = read_camera(Path(file)) if file else None
    if not devices.has_camera_driver:
        return
    if lens is None:
        raise SettingsError("give the endoscope's calibration with dense_slam.camera:=FILE")
    if is_live_camera(devices.camera):
        with closing(open_driver("camera", devices.camera, settings, time.time)) as camera:
            if (frame := camera.poll()) is not None:
                lens.require_fit(frame.value)
    elif not isinstance(first := next(open_footage(Path(devices.camera), 1.0).frames)[1], InputError):
        lens.require_fit(first)


def check_saved_map(settings: CellSettings) -> None:
    if settings.vessel_slam.map:
        read_map(Path(settings.vessel_slam.map), settings.vessel_slam)


def _check_scenario(settings: CellSettings) -> None:
    devices, scenario = settings.devices, settings.chosen_scenario
    if settings.robot.file:  # Loading a robot takes a second, and the files that ship need no check.
        load_robot(settings.robot)
    if scenario.robot != "any" and is_handheld(load_robot(settings.robot)) != (scenario.robot == "handheld"):
        example = "micron" if scenario.robot == "handheld" else "hybrid"
        raise SettingsError(f"the scenario {settings.scenario} needs a {scenario.robot} robot: add --robot {example}")
    scenario.check(settings)
    if scenario.script and devices.controller == "external":
        raise SettingsError(
            f"the scenario {settings.scenario} needs the guard's brakes; leave devices.controller at own"
        )
    if settings.robot.name == URDF and (devices.arm == "sim" or devices.simulated_sensors):
        start_joints(load_robot(settings.robot), START)
    if devices.arm == "sim":
        return
    if scenario.steers_by and devices.simulated_sensors:
        raise SettingsError(f"a procedure must not steer a real arm by a simulated {devices.simulated_sensors[0]}")
    settings.ros2_control.names_for(load_robot(settings.robot).joint_names)
