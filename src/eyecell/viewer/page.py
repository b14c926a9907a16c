"""Serves the live page with Viser: the cell in 3D, both images, forces and state, and the controls."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import viser
import websockets.asyncio.server

from eyecell.cell.believed_eye import BelievedEye
from eyecell.control.settings import GuardSettings
from eyecell.devices.instruments import free_port
from eyecell.errors import SettingsError
from eyecell.files.tool import Tool
from eyecell.geometry import frames, spatial
from eyecell.geometry.spatial import Array
from eyecell.robots.description import COLOURS, Link, Shape, tool_shapes
from eyecell.viewer.eye import LEGEND, SCALE, EyeView

HOST = "127.0.0.1"
FIELDS = ("State", "Mode", "Reason", "Procedure", "Retina", "Tip (mm)", "Depth (µm)", "Sclera (mN)")
BUTTONS = {
    "Robot": ("Enable", "Disable", "Retract"),
    "Switch to": ("Free", "RCM", "Insertion"),
    "Pivot": ("Register here",),
    "Jog": ("−x", "+x", "−y", "+y", "−z", "+z"),
    "Along the shaft": ("Out", "In"),
    "Operate": ("Start", "Confirm", "Pause", "Abort"),
}


class LivePage:
    def __init__(self, port: int, press: Callable[[str], None] | None) -> None:
        """`press` is called with a button's label, on Viser's thread. Without it the page has no controls."""
        self._server = _serve(port or free_port())
        self.url, gui = f"http://{HOST}:{self._server.get_port()}", self._server.gui
        gui.configure_theme(
            control_layout="fixed", control_width="large", dark_mode=True, show_logo=False, show_share_button=False
        )

        async def on_click(event: Any) -> None:
            """Handles a click. It is a coroutine because Viser runs those in order, but plain functions in threads."""
            if press:
                press("Stop" if event.target is stop else event.target.value)

        stop = gui.add_button("Stop", color="red", visible=press is not None)
        stop.on_click(on_click)
        self._fields = {name: gui.add_text(name, "", disabled=True) for name in FIELDS}
        self._forces: deque[tuple[float, float]] = deque(maxlen=200)
        self._plot = gui.add_uplot(
            (np.zeros(1), np.zeros(1)),
            ({"label": "s"}, {"label": "Sclera force, mN", "stroke": "#0a84c1"}),
            scales={"x": {"time": False}},
            height=130,
        )
        for label, options in BUTTONS.items() if press else ():
            gui.add_button_group(label, options).on_click(on_click)
        self._step = gui.add_slider("Step (mm)", 0.01, 1.0, 0.01, 0.1, visible=press is not None)
        gui.add_markdown(LEGEND)
        self._eye = EyeView(self._server.scene)
        panel = gui.add_panel()
        self._gallery = panel.add_tab("Images")
        panel.dock_left()
        panel.set_width(360)
        self._pictures: dict[str, Any] = {}
        self._links: dict[str, Any] = {}

    @property
    def watched(self) -> bool:
        return bool(self._server.get_clients())

    @property
    def step(self) -> float:
        """Returns the length of one jog, m. A browser may send any number, so it is limited here."""
        return 1e-3 * float(np.clip(np.nan_to_num(self._step.value), 0.01, 1.0))

    def build_scene(self, links: list[Link], tool: Tool, guard: GuardSettings) -> None:
        scene, paths, centre = self._server.scene, {frames.WORLD: ""}, SCALE * np.array(guard.eye_centre)
        camera = self._server.initial_camera
        camera.position, camera.look_at = centre + np.array([0.5, -2.1, 1.3]), centre - [0, 0, 0.1]
        for index, link in enumerate(links):
            paths[link.name] = f"{paths[link.parent]}/link_{index}"  # A link's own name may contain a slash.
            self._links[link.name] = scene.add_frame(paths[link.name], show_axes=False)
            self.move(link.name, link.pose())
            for number, shape in enumerate([*link.shapes, *(tool_shapes(tool) if link.name == frames.TOOL else [])]):
                _add_shape(scene, f"{paths[link.name]}/shape_{number}", shape)
        for name, colour in (("pivot", (255, 200, 0)), ("tip", (0, 229, 255))):
            self._links[name] = scene.add_icosphere(f"/{name}", 0.012, colour, visible=False)

    def show_eye(self, eye: BelievedEye) -> None:
        with self._server.atomic():  # Points and their colours must change together.
            self._eye.show(eye)

    def move(self, name: str, pose: Array | None) -> None:
        """Places a link in its parent's frame, or the marker `pivot` or `tip` in `world`. None hides it."""
        self._links[name].visible = pose is not None
        if pose is not None:
            _place(self._links[name], pose)

    def write(self, field: str, text: str) -> None:
        self._fields[field].value = text

    def plot_force(self, stamp: float, force: float) -> None:
        if self._forces and stamp < self._forces[-1][0]:
            self._forces.clear()
        self._forces.append((stamp, 1e3 * force))
        self._plot.data = tuple(np.array(self._forces).T)

    def show(self, label: str, image: Array) -> None:
        rgb = np.dstack([image] * 3) if image.ndim == 2 else image[..., ::-1]
        rgb = np.ascontiguousarray(rgb[:: (step := image.shape[1] // 700 + 1), ::step])
        if label in self._pictures:
            self._pictures[label].image = rgb
        else:
            with self._gallery:
                self._pictures[label] = self._server.gui.add_image(rgb, label, format="jpeg")

    def close(self) -> None:
        self._server.stop()


def _add_shape(scene: Any, path: str, shape: Shape) -> None:
    size = SCALE * np.array(shape.size)
    colour = tuple(round(255 * float(part)) for part in COLOURS[shape.colour].split()[:3])
    if shape.kind == "box":
        handle = scene.add_box(path, dimensions=size, color=colour)
    else:
        handle = (scene.add_cylinder if shape.kind == "cylinder" else scene.add_icosphere)(path, *size, color=colour)
    _place(handle, spatial.from_rpy(shape.centre, shape.rpy))


def _place(handle: Any, pose: Array) -> None:
    handle.position, handle.wxyz = SCALE * pose[:3, 3], np.roll(spatial.to_quaternion(pose), 1)


def _serve(port: int) -> Any:
    """Starts a server that accepts only its own page. Viser alone would let any web site open its WebSocket."""
    origins = [f"http://{host}:{port}" for host in (HOST, "localhost")]
    websockets.asyncio.server.serve = partial(websockets.asyncio.server.serve, origins=origins)
    server = viser.ViserServer(HOST, port, "eyecell", verbose=False)
    if server.get_port() != port:
        server.stop()
        raise SettingsError(f"port {port} is in use; set viewer.port to another, or to 0")
    return server
