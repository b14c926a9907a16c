"""Turns a URDF into the cell's tree of links, for TF, /robot_description and the live page."""

import contextlib
import os
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from eyecell.geometry import frames, spatial
from eyecell.geometry.spatial import Array
from eyecell.robots.description import Link, Mesh, Shape
from eyecell.robots.poses import angles_to, posed
from eyecell.robots.urdf_chain import Chain
from eyecell.robots.urdf_file import Urdf, read_numbers

RESERVED = {value for key, value in vars(frames).items() if key.isupper()} | {"pivot", "tip"}
"""The cell's own frames, and the two markers of the live page."""
ROD_RADIUS = 0.012


def build_links(chain: Chain, mount: Array) -> list[Link]:
    """Returns the links with parents first. `robot_base` is at the URDF's root, and `tool` at the chosen link."""
    urdf, names = chain.urdf, _frame_names(chain)
    joint_names = {*urdf.joints}
    root = Link(urdf.root, frames.ROBOT_BASE, "fixed", joint_name=_unused("mount_to_root", joint_names))
    links = [Link(frames.ROBOT_BASE, frames.WORLD, "fixed", origin=mount, joint_name=_unused("mount", joint_names))]
    for link in [root, *map(chain.link, urdf.joints.values())]:
        shapes, meshes = _read_visuals(urdf, link.name)
        parent = frames.ROBOT_BASE if link is root else names[link.parent]
        rods = () if shapes else _rods(chain, link.name)
        links.append(replace(link, name=names[link.name], parent=parent, shapes=shapes or rods, meshes=meshes))
    if chain.tool != frames.TOOL:
        links.append(Link(frames.TOOL, names[chain.tool], "fixed", joint_name=_unused("tool", joint_names)))
    return links


def _frame_names(chain: Chain) -> dict[str, str]:
    """Returns each link's frame: its own name, with `arm_` in front if the cell uses that name or TF forbids it."""
    reserved, names = RESERVED - ({frames.TOOL} if chain.tool == frames.TOOL else set()), {}
    for link in chain.urdf.links:
        names[link] = link
        if link in reserved or link.startswith("/"):
            names[link] = _unused(f"arm_{link.lstrip('/')}", {*chain.urdf.links, *names.values()})
    return names


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _read_visuals(urdf: Urdf, link: str) -> tuple[tuple[Shape, ...], tuple[Mesh, ...]]:
    """Returns the link's shapes, and the meshes whose files exist."""
    visuals = []
    for visual in urdf.links[link].findall("visual"):
        with contextlib.suppress(ValueError):  # A wrong picture is no reason to refuse the arm.
            visuals.append(_read_visual(visual, urdf.path.absolute().parent))
    return tuple(v for v in visuals if isinstance(v, Shape)), tuple(v for v in visuals if isinstance(v, Mesh))


def _read_visual(visual: Element, folder: Path) -> Shape | Mesh | None:
    centre, rpy = (read_numbers(visual.find("origin"), key, (0, 0, 0)) for key in ("xyz", "rpy"))
    if (geometry := visual.find("geometry/*")) is None:
        return None
    if geometry.tag == "mesh":
        file = _find_mesh(geometry.get("filename", ""), folder)
        return Mesh(f"file://{file}", read_numbers(geometry, "scale", (1, 1, 1)), centre, rpy) if file else None
    radius, length = (read_numbers(geometry, key, (0,)) for key in ("radius", "length"))
    shape = {
        "box": Shape("box", read_numbers(geometry, "size", (0, 0, 0)), centre, "frame", rpy),
        "cylinder": Shape("cylinder", radius + length, centre, "frame", rpy),
        "sphere": Shape("sphere", radius, centre, "slider"),
    }.get(geometry.tag)
    return shape if shape and min(shape.size) > 0 else None


def _find_mesh(name: str, folder: Path) -> Path | None:
    """Looks for a `package://` file in the sourced workspaces, and then in the folders above the URDF."""
    places = [folder]
    if name.startswith("package://"):
        shares = [Path(prefix, "share") for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(":") if prefix]
        places = [*shares, folder, *folder.parents]
    for place in places:
        with contextlib.suppress(OSError):
            if (file := place / name.removeprefix("package://").removeprefix("file://")).is_file():
                return file.resolve()
    return None


def _rods(chain: Chain, link: str) -> tuple[Shape, ...]:
    """Returns a rod from the link's origin to each next joint. The cell draws the needle itself."""
    rods = []
    for joint in chain.urdf.joints.values():
        end = joint.origin[:3, 3]
        if joint.parent == link and joint.child != chain.tool and (length := spatial.length(end)) > 1e-6:
            rpy = spatial.to_rpy(posed(spatial.transform(), (0, 0, 0), angles_to(end / length)))
            rods.append(Shape("cylinder", (min(ROD_RADIUS, length / 4), length), tuple(end / 2), "frame", rpy))
    return tuple(rods)
