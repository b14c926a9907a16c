from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from eyecell.errors import InputError
from eyecell.robots.description import to_urdf
from eyecell.robots.robot import ordered_positions
from eyecell.signals import Joints

joints = st.lists(st.floats(-0.015, 0.015), min_size=5, max_size=5).map(np.array)


def test_at_home_the_point_20_mm_behind_the_tip_is_where_the_source_puts_the_pivot(robot):
    tool = np.linalg.solve(robot.mount, robot.tool_pose(np.zeros(5)))
    assert tool[:3, 3] - 0.02 * tool[:3, 2] == pytest.approx([-0.0689, 0.049, 0.0105])


@given(joints)
def test_the_jacobian_matches_finite_differences(robot, q):
    for column, step in zip(robot.jacobian(q).T, 1e-7 * np.eye(5), strict=True):
        after, before = robot.tool_pose(q + step), robot.tool_pose(q - step)
        turn = Rotation.from_matrix(after[:3, :3] @ before[:3, :3].T).as_rotvec()
        assert np.append((after - before)[:3, 3], turn) / 2e-7 == pytest.approx(column, abs=1e-5)


@given(joints)
def test_the_urdf_and_the_published_transforms_put_the_tool_where_the_kinematics_do(robot, tool, q):
    positions, from_urdf, from_tf = robot.link_positions(q), {"world": np.eye(4)}, {"world": np.eye(4)}
    for joint in ElementTree.fromstring(to_urdf("hybrid", robot.links(), tool)).iter("joint"):
        origin, moved = np.eye(4), np.eye(4)
        origin[:3, 3] = numbers(joint, "origin", "xyz")
        origin[:3, :3] = Rotation.from_euler("xyz", numbers(joint, "origin", "rpy")).as_matrix()
        if joint.get("type") == "prismatic":
            moved[:3, 3] = numbers(joint, "axis", "xyz") * positions[joint.get("name")]
        elif joint.get("type") == "revolute":
            moved[:3, :3] = Rotation.from_rotvec(
                numbers(joint, "axis", "xyz") * positions[joint.get("name")]
            ).as_matrix()
        from_urdf[joint.find("child").get("link")] = from_urdf[joint.find("parent").get("link")] @ origin @ moved
    for link in robot.links():
        from_tf[link.name] = from_tf[link.parent] @ link.pose(positions.get(link.name, 0.0))
    assert from_urdf["tool"] == pytest.approx(robot.tool_pose(q), abs=1e-9)
    assert from_tf["tool"] == pytest.approx(robot.tool_pose(q), abs=1e-9)


def numbers(joint, tag, attribute):
    return np.array(joint.find(tag).get(attribute).split(), float)


def test_joints_are_matched_by_name(robot):
    sample = Joints(1.0, ("other", *reversed(robot.joint_names)), np.arange(6.0))
    assert ordered_positions(robot, sample).tolist() == [5, 4, 3, 2, 1]
    with pytest.raises(InputError, match="lacks slider_4"):
        ordered_positions(robot, Joints(1.0, robot.joint_names[:4], np.zeros(4)))
