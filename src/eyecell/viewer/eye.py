"""Draws the eye as the cell believes it to be in the live page's scene."""

from typing import Any

import numpy as np

from eyecell.cell import believed_eye
from eyecell.cell.believed_eye import BelievedEye
from eyecell.geometry.spatial import Array

SCALE = 100.0
"""The scene is in centimetres, which suits Viser's camera."""
RETINA_SIDE, LIFT = 200, np.array([0, 0, 0.1e-3])
"""The retina's points along one side, and how far marks float over them so that they are not hidden, m."""
LEGEND = (
    "The retina is **yellow** where OCT has measured its height to 20 µm, and **grey-blue** where it is unsure by"
    " 0.5 mm. Vessels are red, the fovea and the disc white, and the plan green, or blue once done."
)


class EyeView:
    def __init__(self, scene: Any) -> None:
        self._scene, self._handles = scene, dict[str, Any]()

    def show(self, eye: BelievedEye) -> None:
        """Replaces the drawing. A malformed model takes it away, so that no old eye passes for the present."""
        if not eye.is_drawable:
            for handle in self._handles.values():
                handle.visible = False
            return
        self._surface("wall", eye.wall(), believed_eye.WALL, 0.1)
        self._surface("lens", eye.lens(), believed_eye.LENS, 0.45)
        self._surface("trocar", eye.trocar(), believed_eye.TROCAR, None)
        self._lines("net", [eye.wall_net()], (70, 85, 110), 1.0)
        self._lines(
            "zones", [believed_eye.segments_of(ring + LIFT) for ring in eye.zones().values()], believed_eye.ZONE, 2
        )
        self._points("retina", *eye.retina_cloud(RETINA_SIDE), 3.2 * eye.reach / RETINA_SIDE)
        places, colours = eye.targets()
        self._points("plan", places + LIFT, colours, 0.3e-3 if len(places) == 1 else 0.18e-3)

    def _surface(self, name: str, rings: Array | None, colour: tuple[int, int, int], opacity: float | None) -> None:
        if rings is None:
            self._hide(name)
            return
        shape = {"vertices": _scaled(rings.reshape(-1, 3))}
        faces = believed_eye.triangles(*rings.shape[:2])
        style = {"color": colour, "opacity": opacity, "side": "back" if name == "wall" else "double"}
        self._put(
            name, self._scene.add_mesh_simple, shape, faces=faces, cast_shadow=False, receive_shadow=False, **style
        )

    def _lines(self, name: str, segments: list[Array], colour: tuple[int, int, int], pixels: float) -> None:
        if not segments:
            self._hide(name)
            return
        shape = {"points": _scaled(np.concatenate(segments))}
        self._put(name, self._scene.add_line_segments, shape, colors=colour, thickness=pixels, thickness_units="screen")

    def _points(self, name: str, points: Array, colours: Array, size: float) -> None:
        if not len(points):
            self._hide(name)
            return
        shape = {"points": _scaled(points), "colors": colours, "point_size": SCALE * size}
        self._put(
            name, self._scene.add_point_cloud, shape, point_shape="circle", point_shading="flat", precision="float32"
        )

    def _put(self, name: str, add: Any, shape: dict[str, Any], **style: Any) -> None:
        """Adds an object, or changes its shape in place. Adding it again would make it flicker."""
        if name not in self._handles:
            self._handles[name] = add(f"/eye/{name}", **shape, **style)
            return
        for key, value in (shape | {"visible": True}).items():
            setattr(self._handles[name], key, value)

    def _hide(self, name: str) -> None:
        if name in self._handles:
            self._handles[name].visible = False


def _scaled(points: Array) -> Array:
    return (SCALE * points).astype(np.float32)
