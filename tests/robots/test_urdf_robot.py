"""Reading an arm from its URDF: kinematics, the published description, and refusals."""

import io
import subprocess
import sys

import numpy as np
import pinocchio
import pytest
import yourdfpy

from eyecell.errors import EyecellError
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line, line_of
from eyecell.robots.description import to_urdf
from support.urdf_arms import ARMS, urdf_arm, urdf_text

SIX = urdf_text("six_joint")


@pytest.fixture(scope="module", params=ARMS)
def name(request):
    return request.param


def random_poses(arm):
    return np.random.default_rng(1).uniform(arm.lower, arm.upper, (10, len(arm.lower)))


def arm_from(folder, text, base="six_joint", encoding="utf-8", **changes):
    (folder / "arm.urdf").write_bytes(text.encode(encoding))
    return urdf_arm(base, robot=str(folder / "arm.urdf"), **changes)


def serial_arm(*joints):
    """Each joint is P (prismatic) or R (revolute), and its axis."""
    names = [*(f"l{index}" for index in range(len(joints))), "tool"]
    text = "".join(f'<link name="{name}"/>' for name in names)
    for index, (kind, axis) in enumerate(joints):
        text += f"""<joint name="j{index}" type="{"prismatic" if kind == "P" else "revolute"}">
            <parent link="{names[index]}"/><child link="{names[index + 1]}"/><origin xyz="0.1 0 0.05"/>
            <axis xyz="{" ".join(str(int(axis == other)) for other in "xyz")}"/><limit lower="-1" upper="1"/></joint>"""
    return f"<robot>{text}</robot>"


def test_the_jacobian_matches_finite_differences(name):
    arm = urdf_arm(name)
    for joints in random_poses(arm):
        for column, step in zip(arm.jacobian(joints).T, 1e-6 * np.eye(len(joints)), strict=True):
            after, before = arm.tool_pose(joints + step), arm.tool_pose(joints - step)
            change = np.append((after - before)[:3, 3], spatial.twist(after @ spatial.invert(before))[3:])
            assert change / 2e-6 == pytest.approx(column, abs=1e-7)


@pytest.mark.parametrize("name", ["six_joint", "seven_joint"])
def test_another_library_reads_the_same_tool_pose_from_the_file(name):
    arm, other = urdf_arm(name), yourdfpy.URDF.load(ARMS[name]["robot"])
    for joints in random_poses(arm):
        other.update_cfg(dict(zip(arm.joint_names, joints, strict=True)))
        assert arm.mount @ other.get_transform("tool") == pytest.approx(arm.tool_pose(joints), abs=1e-12)


def test_the_description_and_the_transforms_agree_for_every_link(name, tool, capfd):
    arm = urdf_arm(name)
    description = to_urdf("urdf", arm.links(), tool)
    pinocchio.buildModelFromXML(description)  # It reads with urdfdom, as rviz2 does.
    assert capfd.readouterr().err == ""
    other = yourdfpy.URDF.load(io.StringIO(description))
    for joints in random_poses(arm):
        other.update_cfg(dict(zip(arm.joint_names, joints, strict=True)))
        positions, from_tf = arm.link_positions(joints), {"world": np.eye(4)}
        for link in arm.links():
            from_tf[link.name] = from_tf[link.parent] @ link.pose(positions.get(link.name, 0.0))
            assert other.get_transform(link.name, "world") == pytest.approx(from_tf[link.name], abs=1e-9)
        assert from_tf["tool"] == pytest.approx(arm.tool_pose(joints), abs=1e-12)


def test_the_inverse_reaches_a_distant_shaft_and_gives_nan_for_one_out_of_reach():
    arm = urdf_arm("seven_joint")
    shaft = line_of(arm.tool_pose(arm.home + 0.3))
    assert np.array(line_of(arm.tool_pose(arm.inverse(shaft, arm.home)))) == pytest.approx(np.array(shaft), abs=1e-7)
    for shift in (2.0, np.nan):
        assert np.isnan(arm.inverse(Line(shaft.tip + shift, shaft.axis), arm.home)).all()


def test_mimic_joints_follow_their_leader_and_narrow_its_limits():
    arm = urdf_arm("parallelogram", **{"robot.mount": [0] * 6})
    assert arm.joint_names == ("x", "y", "swing", "motor", "insertion")
    rear = -0.5 * 0.8 + 0.1
    front = rear + 0.05
    tip = 0.2 + 0.1 * np.sin(rear) - 0.1 * np.sin(front), 0, 0.17 + 0.1 * np.cos(rear) - 0.1 * np.cos(front)
    assert arm.tool_pose(np.array([0, 0, 0, 0.8, 0.01]))[:3, 3] == pytest.approx(tip)
    assert (arm.lower[3], arm.upper[3], arm.max_speed[3]) == pytest.approx((-2, 2, 0.5))


def test_missing_limits_are_replaced_and_soft_limits_are_kept(tmp_path):
    arm = urdf_arm("parallelogram")
    assert arm.max_speed[:3].tolist() == [0.04, 0.1, 0.6]
    assert arm.upper[2] == pytest.approx(4 * np.pi)
    soft = '<safety_controller soft_lower_limit="-1" soft_upper_limit="9"/><limit'
    arm = arm_from(tmp_path, SIX.replace("<limit", soft, 1))
    assert (arm.lower[0], arm.upper[0]) == (-1, 3)


def test_links_with_the_names_of_the_cells_frames_are_renamed():
    names = [link.name for link in urdf_arm("parallelogram").links()]
    assert {"arm_world", "arm_handle", "arm_tool", "arm_tip", "tool", "base"} <= set(names)
    assert len(set(names)) == len(names)
    assert not {"world", "handle", "tip"} & set(names)


def test_a_mesh_is_published_only_if_its_file_exists(tmp_path, tool):
    (folder := tmp_path / "absent_description/urdf").mkdir(parents=True)
    links = arm_from(folder, urdf_text("parallelogram"), "parallelogram").links()
    assert "<mesh" not in to_urdf("urdf", links, tool)
    assert next(link for link in links if link.name == "base").shapes
    (mesh := tmp_path / "absent_description/meshes/base.stl").parent.mkdir()
    mesh.touch()
    links = arm_from(folder, urdf_text("parallelogram"), "parallelogram").links()
    assert f'<mesh filename="file://{mesh}"' in to_urdf("urdf", links, tool)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SIX.replace("\n", "\r\n"), "utf-8-sig"),
        (SIX.replace('"1.0"?', '"1.0" encoding="UTF-16"?'), "utf-16"),
        (f"\n<!-- réglé -- à la main -->\n{SIX}", "cp1252"),
        (SIX.replace("</robot>", "<gazebo><sensor:camera/></gazebo></robot>"), "utf-8"),
        (SIX.replace('radius="0.05"', 'radius="wide"'), "utf-8"),
    ],
    ids=["bom", "utf16", "comment", "undeclared prefix", "bad visual"],
)
def test_a_file_as_people_save_it_gives_the_same_arm(tmp_path, text, encoding):
    joints = np.full(6, 0.4)
    assert (
        arm_from(tmp_path, text, encoding=encoding).tool_pose(joints) == urdf_arm("six_joint").tool_pose(joints)
    ).all()


ENTITIES = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(12))
BAD_FILES = {
    "xacro file; expand it": SIX.replace("</robot>", '<xacro:include filename="a"/></robot>'),
    "joint base_turn: this is a xacro": SIX.replace("0 0 0.08", "0 0 ${height}"),
    "defines entities": f'<!DOCTYPE robot [<!ENTITY e0 "x">{ENTITIES}]><robot name="&e12;"/>',
    "larger than the limit": SIX + " " * 2**21,
    "limit of 500 links": "<robot>" + "".join(f'<link name="{k}"/>' for k in range(501)) + "</robot>",
    r"line \d+ is not valid XML": SIX[:900],
    "starts with <robot>": "<sdf/>",
    "two links are named turret": SIX.replace('<link name="flange"', '<link name="turret"'),
    "names the link 'turet'": SIX.replace('<child link="turret"', '<child link="turet"'),
    "turret has two parent joints": SIX.replace('<child link="forearm"', '<child link="turret"'),
    "is on a loop": SIX.replace('<parent link="base_link"', '<parent link="flange"'),
    "joint base_turn is floating": SIX.replace("revolute", "floating", 1),
    "joint base_turn is planar": SIX.replace("revolute", "planar", 1),
    "joint elbow has no range": SIX.replace('lower="-2.6" upper="2.6"', ""),
    "joint elbow: <origin> .* should be 3 numbers": SIX.replace("0 -0.04 0.24", "0, -0.04, 0.24"),
    "lengths must be in metres": SIX.replace("0 -0.04 0.24", "0 -40 240"),
    "axis has no length": SIX.replace('xyz="1 0 0"', 'xyz="0 0 0"'),
    "mimics 'nothing'": SIX.replace("<axis", '<mimic joint="nothing"/><axis', 1),
    "mimics itself": SIX.replace("<axis", '<mimic joint="base_turn"/><axis', 1),
    "no link is named 'tool'.* The end links are needle": SIX.replace('"tool"', '"needle"'),
    "4 independent joints .* to pivot it needs 5": serial_arm("Rz", "Rz", "Pz", "Rz"),
    "8 independent joints .* the limit is 7": serial_arm(*["Rz", "Ry"] * 4),
    "cannot pivot: no joint tilts the shaft": serial_arm("Px", "Rz", "Rz", "Pz", "Rz", "Py"),
    "cannot pivot: .* in one direction only": serial_arm("Px", "Py", "Pz", "Ry", "Ry", "Ry"),
    "cannot pivot: .* cannot move the tip": serial_arm("Px", "Px", "Py", "Py", "Rx", "Ry"),
    "cannot slide 1 mm .* limits of wrist_yaw": SIX.replace('lower="-2.0" upper="2.0"', 'lower=".599" upper=".601"'),
}


@pytest.mark.parametrize("reason", BAD_FILES)
def test_a_file_that_cannot_be_used_is_refused_in_one_line_with_the_reason(tmp_path, capfd, reason):
    home = {} if "six_joint" in BAD_FILES[reason] else {"robot.home": []}
    with pytest.raises(EyecellError, match=reason) as refusal:
        arm_from(tmp_path, BAD_FILES[reason], **home)
    assert "\n" not in str(refusal.value)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("home", "reason"),
    [
        ([0, 1], "has 2 values, and needs one for each of joint_1, joint_2"),
        ([0, 30, 0, 80, 0, 40, 0], "joint joint_2 is at 30, outside its limits of -2 to 2"),
        ([0, 0.5, 0, 0.01, 0, 0.7, 0], "cannot pivot at robot.home: the pose is singular"),
        ([], "set robot.home to a value for each of joint_1"),
    ],
)
def test_a_home_that_cannot_be_used_is_refused(home, reason):
    with pytest.raises(EyecellError, match=reason):
        urdf_arm("seven_joint", **{"robot.home": home})


def test_without_pinocchio_the_command_says_how_to_install_it_and_makes_no_folder(tmp_path):
    program = "import sys; sys.modules['pinocchio'] = None; from eyecell.cli.main import main; main()"
    arguments = ["run", "pivot", "--robot", ARMS["six_joint"]["robot"], "--out", tmp_path / "out"]
    result = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True)
    assert result.returncode == 1
    assert 'pip install ".[urdf]"' in result.stderr
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "out").exists()
