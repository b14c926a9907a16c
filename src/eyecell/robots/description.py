"""Describes a robot as a tree of links. The URDF and the published transforms both come from it, so they agree."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple
from xml.etree import ElementTree

import numpy as np

from eyecell.files.tool import Tool
from eyecell.geometry import frames, spatial
from eyecell.geometry.spatial import Array
from eyecell.settings import Triple

COLOURS = {"frame": "0.25 0.3 0.38 1", "slider": "0.9 0.55 0.15 1", "steel": "0.8 0.8 0.84 1"}


@dataclass(frozen=True)
class Shape:
    kind: Literal["box", "cylinder", "sphere"]
    size: tuple[float, ...]
    """A box's sides, a cylinder's radius and length along z, or a sphere's radius, m."""
    centre: Triple
    colour: str
    rpy: Triple = (0, 0, 0)


@dataclass(frozen=True)
class Mesh:
    uri: str
    scale: Triple
    centre: Triple
    rpy: Triple
    colour: str = "steel"


class Mimic(NamedTuple):
    """Gives a joint's position from that of another joint, as URDF's `<mimic>` does."""

    joint: str
    multiplier: float
    offset: float

    def position(self, followed: float) -> float:
        return self.multiplier * followed + self.offset


@dataclass(frozen=True)
class Link:
    """A link, and the joint that connects it to its parent."""

    name: str
    parent: str
    joint: Literal["fixed", "prismatic", "revolute"]
    axis: Triple = (0, 0, 1)
    origin: Array = field(default_factory=spatial.transform)
    travel: float = 0.0
    speed: float = 0.0
    shapes: tuple[Shape, ...] = ()
    centre: float = 0.0
    """The joint moves by `travel` to each side of this."""
    joint_name: str = ""
    """Empty means the link's name."""
    mimic: Mimic | None = None
    meshes: tuple[Mesh, ...] = ()
    """If it has any, rviz2 shows these in place of `shapes`. The live page always shows `shapes`."""

    def pose(self, position: float = 0.0) -> Array:
        """Returns parent_from_link with the joint at `position`."""
        motion = np.multiply(self.axis, position)
        if self.joint == "revolute":
            return self.origin @ spatial.transform(rotation=spatial.rotation_about(motion))
        return self.origin @ spatial.transform(motion)


def tool_shapes(tool: Tool) -> list[Shape]:
    """Returns cylinders for the needle's tip, its body and the shaft, going back from the origin of frame `tool`."""
    needle = tool.needle
    shaft_start = needle.tip_length + needle.body_length
    sections = [
        (needle.tip_diameter, 0.0, needle.tip_length),
        (needle.body_diameter, needle.tip_length, shaft_start),
        (tool.shaft.diameter, shaft_start, tool.shaft.length),
    ]
    return [Shape("cylinder", (d / 2, far - near), (0, 0, -(near + far) / 2), "steel") for d, near, far in sections]


def to_urdf(name: str, links: list[Link], tool: Tool) -> str:
    robot = ElementTree.Element("robot", name=name)
    for colour, rgba in COLOURS.items():
        ElementTree.SubElement(ElementTree.SubElement(robot, "material", name=colour), "color", rgba=rgba)
    ElementTree.SubElement(robot, "link", name=frames.WORLD)
    for link in links:
        element = ElementTree.SubElement(robot, "link", name=link.name)
        shapes: list[Shape | Mesh] = [*(link.meshes or link.shapes)]
        if link.name == frames.TOOL:
            shapes += tool_shapes(tool)
        for shape in shapes:
            _add_visual(element, shape)
        _add_joint(robot, link)
    ElementTree.indent(robot)
    return ElementTree.tostring(robot, encoding="unicode")


def _add_visual(link: ElementTree.Element, shape: Shape | Mesh) -> None:
    visual = ElementTree.SubElement(link, "visual")
    origin = ElementTree.SubElement(visual, "origin", xyz=_numbers(*shape.centre))
    if any(shape.rpy):
        origin.set("rpy", _numbers(*shape.rpy))
    geometry = ElementTree.SubElement(visual, "geometry")
    if isinstance(shape, Mesh):
        ElementTree.SubElement(geometry, "mesh", filename=shape.uri, scale=_numbers(*shape.scale))
    elif shape.kind == "sphere":
        ElementTree.SubElement(geometry, "sphere", radius=_numbers(*shape.size))
    elif shape.kind == "box":
        ElementTree.SubElement(geometry, "box", size=_numbers(*shape.size))
    else:
        ElementTree.SubElement(geometry, "cylinder", radius=_numbers(shape.size[0]), length=_numbers(shape.size[1]))
    ElementTree.SubElement(visual, "material", name=shape.colour)


def _add_joint(robot: ElementTree.Element, link: Link) -> None:
    joint = ElementTree.SubElement(robot, "joint", name=link.joint_name or link.name, type=link.joint)
    ElementTree.SubElement(joint, "parent", link=link.parent)
    ElementTree.SubElement(joint, "child", link=link.name)
    ElementTree.SubElement(
        joint, "origin", xyz=_numbers(*link.origin[:3, 3]), rpy=_numbers(*spatial.to_rpy(link.origin))
    )
    if link.joint != "fixed":
        ElementTree.SubElement(joint, "axis", xyz=_numbers(*link.axis))
        lower, upper = link.centre - link.travel, link.centre + link.travel
        limits = {"lower": lower, "upper": upper, "velocity": link.speed, "effort": 0}
        ElementTree.SubElement(joint, "limit", {key: _numbers(value) for key, value in limits.items()})
        if link.mimic:
            name, multiplier, offset = link.mimic
            ElementTree.SubElement(joint, "mimic", joint=name, multiplier=_numbers(multiplier), offset=_numbers(offset))


def _numbers(*values: float) -> str:
    return " ".join(f"{value:.12g}" for value in values)
