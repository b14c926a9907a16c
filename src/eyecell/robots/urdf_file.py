"""Reads the links and joints of a URDF file.

Pinocchio's own reader is not used: it prints its reasons from C++, and they rarely name the joint.
"""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from eyecell.errors import InputError
from eyecell.files.text import UNDECODED, read_text
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.robots.description import Mimic
from eyecell.settings import Triple, short_repr

MAX_BYTES = 2 * 1024 * 1024
MAX_LINKS = 500
MAX_NUMBER = 1e3
"""No offset, angle or mimic factor of a real arm is larger."""
JOINT_TYPES = ("fixed", "revolute", "continuous", "prismatic", "planar", "floating")
COMMENT_OR_DECLARATION = re.compile(r"<!--.*?(?:-->|\Z)|<\?xml.*?(?:\?>|\Z)", re.DOTALL)
"""ROS accepts `--` inside a comment, and a declaration after the first line. A strict XML parser does not."""
XACRO = "this is a xacro file; expand it first, as in `xacro arm.urdf.xacro > arm.urdf`"


@dataclass(frozen=True)
class Joint:
    name: str
    kind: str
    parent: str
    child: str
    origin: Array
    """parent_from_child with the joint at zero."""
    axis: Triple
    """A unit vector in the child's frame."""
    lower: float
    upper: float
    """The position limits, rad or m. The two are equal if the file gives no range."""
    speed: float
    """The speed limit, rad/s or m/s. It is infinite if the file gives none, or gives 0."""
    mimic: Mimic | None


@dataclass(frozen=True)
class Urdf:
    path: Path
    root: str
    links: dict[str, Element]
    joints: dict[str, Joint]
    """The joints by name. Each comes after the joint that carries its parent link."""


def read_urdf(path: Path) -> Urdf:
    """Returns the file's tree of links. Raises InputError if it is not a valid URDF."""
    text = read_text(path, MAX_BYTES)
    try:
        robot = _parse_xml(text)
        links = _by_name(robot, "link")
        joints = [_read_joint(name, element) for name, element in _by_name(robot, "joint").items()]
        root, ordered = _sort_tree(links, joints)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return Urdf(path, root, links, {joint.name: joint for joint in ordered})


def read_numbers(element: Element | None, key: str, default: tuple[float, ...], limit: float = MAX_NUMBER) -> tuple:
    """Returns an attribute's numbers, which must be as many as in `default`. Raises ValueError if they are not."""
    if element is None or not (text := element.get(key, "")).strip():
        return default
    if "${" in text or "$(" in text:
        raise ValueError(XACRO)
    try:
        numbers = tuple(map(float, text.split()))
    except ValueError:
        numbers = ()
    wanted = "a number" if len(default) == 1 else f"{len(default)} numbers with spaces between them"
    if len(numbers) != len(default) or any(map(math.isnan, numbers)):
        raise ValueError(f"<{element.tag}> has {key}={short_repr(text)}, which should be {wanted}")
    if max(map(abs, numbers)) > limit:
        raise ValueError(f"<{element.tag}> has {key}={short_repr(text)}, which is too large for metres or radians")
    return numbers


def _parse_xml(text: str) -> Element:
    """Ignores XML namespaces, as ROS does: many files use a prefix that they never declare."""

    def refuse_definitions(_name: str, _system: str | None, _public: str | None, has_definitions: int) -> None:
        if has_definitions:  # A few lines of entities can expand to gigabytes.
            raise ValueError("a DOCTYPE that defines entities is not allowed; remove it")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.StartDoctypeDeclHandler = refuse_definitions
    try:
        parser.Parse(COMMENT_OR_DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text).rstrip("\x1a"), True)
    except expat.ExpatError as error:
        raise ValueError(f"line {error.lineno} is not valid XML: {expat.ErrorString(error.code)}") from None
    robot = builder.close()
    if any(element.tag.startswith("xacro:") for element in robot.iter()):
        raise ValueError(XACRO)
    if robot.tag != "robot":
        raise ValueError(f"a URDF starts with <robot>, not with {short_repr(robot.tag)}")
    return robot


def _by_name(robot: Element, tag: str) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for element in robot.findall(tag):
        name = element.get("name", "")
        if not name.strip() or not name.isprintable() or len(name) > 200:
            raise ValueError(f"a <{tag}> has no usable name: {short_repr(name)}")
        if UNDECODED in name:
            raise ValueError(f"the name of {tag} {name} is not UTF-8 text; save the file as UTF-8")
        if name in found:
            raise ValueError(f"two {tag}s are named {name}")
        if len(found) == MAX_LINKS:
            raise ValueError(f"it has more than the limit of {MAX_LINKS} {tag}s")
        found[name] = element
    return found


def _read_joint(name: str, element: Element) -> Joint:
    try:
        if (kind := element.get("type", "")) not in JOINT_TYPES:
            raise ValueError(f"its type {short_repr(kind)} should be one of {', '.join(JOINT_TYPES)}")
        parent, child = (_link_name(element, tag) for tag in ("parent", "child"))
        origin = spatial.from_rpy(*(read_numbers(element.find("origin"), key, (0, 0, 0)) for key in ("xyz", "rpy")))
        if kind in ("fixed", "planar", "floating"):
            return Joint(name, kind, parent, child, origin, (0, 0, 1), 0.0, 0.0, math.inf, None)
        x, y, z = read_numbers(element.find("axis"), "xyz", (1, 0, 0))
        if (length := math.hypot(x, y, z)) < 1e-9:
            raise ValueError("its axis has no length")
        axis = x / length, y / length, z / length
        return Joint(name, kind, parent, child, origin, axis, *_read_limits(element), _read_mimic(element))
    except ValueError as error:
        raise ValueError(f"joint {name}: {error}") from None


def _link_name(joint: Element, tag: str) -> str:
    if (element := joint.find(tag)) is None or "link" not in element.attrib:
        raise ValueError(f'it needs <{tag} link="..."/>')
    return element.attrib["link"]


def _read_limits(joint: Element) -> tuple[float, float, float]:
    """Returns the lower and upper position and the speed. Soft limits count, because the arm's driver stops there."""
    limit, soft = joint.find("limit"), joint.find("safety_controller")
    lower, upper, speed = (read_numbers(limit, key, (0.0,), math.inf)[0] for key in ("lower", "upper", "velocity"))
    (soft_lower,) = read_numbers(soft, "soft_lower_limit", (-math.inf,), math.inf)
    (soft_upper,) = read_numbers(soft, "soft_upper_limit", (math.inf,), math.inf)
    if joint.get("type") == "continuous":
        lower, upper = -math.inf, math.inf
    elif soft_lower < soft_upper:
        lower, upper = max(lower, soft_lower), min(upper, soft_upper)
    return lower, upper, speed if speed > 0 else math.inf


def _read_mimic(joint: Element) -> Mimic | None:
    if (mimic := joint.find("mimic")) is None:
        return None
    (multiplier,), (offset,) = read_numbers(mimic, "multiplier", (1.0,)), read_numbers(mimic, "offset", (0.0,))
    return Mimic(mimic.get("joint", ""), multiplier, offset)


def _sort_tree(links: dict[str, Element], joints: list[Joint]) -> tuple[str, list[Joint]]:
    """Returns the root link, and the joints with parents first."""
    children: set[str] = set()
    for joint in joints:
        if missing := [link for link in (joint.parent, joint.child) if link not in links]:
            raise ValueError(f"joint {joint.name} names the link {short_repr(missing[0])}, which is not in the file")
        if joint.child in children:
            raise ValueError(f"link {joint.child} has two parent joints; describe a closed loop with <mimic>")
        children.add(joint.child)
    if len(roots := [link for link in links if link not in children]) != 1:
        raise ValueError(
            f"it needs exactly one link without a parent, and has {short_repr(roots) if roots else 'none'}"
        )
    ordered = [joint for joint in joints if joint.parent == roots[0]]
    for parent in ordered:  # The list grows while it is read.
        ordered.extend(joint for joint in joints if joint.parent == parent.child)
    if unreached := sorted(children - {joint.child for joint in ordered}):
        raise ValueError(f"link {unreached[0]} is on a loop of joints that is not connected to {roots[0]}")
    return roots[0], ordered
