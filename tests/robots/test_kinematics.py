import io

import numpy as np
import pytest
import yourdfpy
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from eyecell.control import soft_rcm
from eyecell.core.resources import share_dir
from eyecell.errors import EyecellError, InputError
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line, line_of
from eyecell.robots.catalogue import RobotSettings, load_robot
from eyecell.robots.description import to_urdf
from eyecell.robots.robot import ordered_positions
from eyecell.signals import Joints
from support.rig import ROBOTS, named_robot

shares = st.lists(st.floats(-1, 1), min_size=12, max_size=12).map(np.array)


@pytest.fixture(scope="module", params=ROBOTS)
def any_robot(request):
    return named_robot(request.param)


@pytest.fixture(scope="module")
def urdf(any_robot, tool):
    return yourdfpy.URDF.load(io.StringIO(to_urdf("robot", any_robot.links(), tool)))


def joints_at(robot, share):
    """Anywhere in a mounted robot's range. Micron's links, at opposite ends of theirs, would fold the platform."""
    if robot.passive:
        return share * np.repeat([0.6e-3, 0.05, 0.8], [6, 3, 3])
    return (robot.upper + robot.lower + share[:5] * (robot.upper - robot.lower)) / 2


def test_at_home_the_point_20_mm_behind_the_tip_is_where_the_source_puts_the_pivot(robot):
    tool = np.linalg.solve(robot.mount, robot.tool_pose(np.zeros(5)))
    assert tool[:3, 3] - 0.02 * tool[:3, 2] == pytest.approx([-0.0689, 0.049, 0.0105])


@given(shares)
def test_the_jacobian_matches_finite_differences(any_robot, share):
    q = joints_at(any_robot, share)
    for column, step in zip(any_robot.jacobian(q).T, 1e-7 * np.eye(len(q)), strict=True):
        after, before = any_robot.tool_pose(q + step), any_robot.tool_pose(q - step)
        turn = Rotation.from_matrix(after[:3, :3] @ before[:3, :3].T).as_rotvec()
        assert np.append((after - before)[:3, 3], turn) / 2e-7 == pytest.approx(column, abs=1e-4, rel=1e-5)


@given(shares)
def test_the_closed_form_and_the_papers_iteration_both_undo_the_kinematics(any_robot, share):
    q = joints_at(any_robot, share)
    shaft = line_of(any_robot.tool_pose(q))
    for solution in (
        any_robot.inverse(shaft, q),
        soft_rcm.solve(any_robot, q + 1e-4 * (np.arange(len(q)) < 5), shaft, 1e-10),
    ):
        assert np.array(line_of(any_robot.tool_pose(solution))) == pytest.approx(np.array(shaft), abs=1e-8)
        assert solution[6:] == pytest.approx(q[6:])


@given(shares)
def test_another_librarys_reading_of_the_urdf_and_the_published_transforms_agree(any_robot, urdf, share):
    q = joints_at(any_robot, share)
    positions, from_tf = any_robot.link_positions(q), {"world": np.eye(4)}
    urdf.update_cfg(positions)
    for link in any_robot.links():
        from_tf[link.name] = from_tf[link.parent] @ link.pose(positions.get(link.name, 0.0))
    assert urdf.get_transform("tool", "world") == pytest.approx(any_robot.tool_pose(q), abs=1e-7)
    assert from_tf["tool"] == pytest.approx(any_robot.tool_pose(q), abs=1e-9)
    for index, top in enumerate(any_robot.dimensions.top_pivots if any_robot.passive else ()):
        assert urdf.get_transform(f"link_{index}", "platform_yaw")[:3, 3] == pytest.approx(top, abs=1e-7)


def test_the_urdf_is_valid_and_has_the_robots_limits(any_robot, urdf):
    assert urdf.validate()
    for name, lower, upper in zip(any_robot.joint_names[:5], any_robot.lower, any_robot.upper, strict=False):
        assert (urdf.joint_map[name].limit.lower, urdf.joint_map[name].limit.upper) == pytest.approx((lower, upper))


def test_micron_reaches_the_rim_of_its_published_workspace_about_its_published_pivot():
    micron, centred = named_robot("micron"), np.zeros(12)
    home = micron.tool_pose(centred)
    pivot = spatial.apply(micron.mount, [0, 0, 0.035 - 0.006135])
    for angle in np.arange(0, 6.3, 0.3):
        tip = spatial.apply(home, [2e-3 * np.cos(angle), 2e-3 * np.sin(angle), 0])
        assert np.abs(micron.inverse(Line(tip, spatial.unit(tip - pivot)), centred)).max() < 2e-3


def test_link_lengths_that_no_platform_has_are_an_error():
    with pytest.raises(InputError, match="no pose"):
        named_robot("micron").tool_pose(np.array([0.05, 0, 0, 0, 0, 0] + [0] * 6))


def test_a_robots_file_given_for_another_is_refused():
    with pytest.raises(EyecellError, match=r"hybrid\.yaml: base_pivots is missing"):
        load_robot(RobotSettings(name="micron", file=str(share_dir() / "config/robots/hybrid.yaml")))


def test_joints_are_matched_by_name(robot):
    sample = Joints(1.0, ("other", *reversed(robot.joint_names)), np.arange(6.0))
    assert ordered_positions(robot, sample).tolist() == [5, 4, 3, 2, 1]
    with pytest.raises(InputError, match="lacks slider_4"):
        ordered_positions(robot, Joints(1.0, robot.joint_names[:4], np.zeros(4)))
