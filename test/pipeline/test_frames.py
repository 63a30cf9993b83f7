import math

import numpy as np
import pytest

from sweep_slam.message_builders import transform, yaw_quaternion
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.frames.transform_tree import TransformTree, mount_matrix
from sweep_slam.pipeline.parameters import FrameParameters


def link(parent, child, x=0.0, yaw=0.0):
    return transform(0.0, parent, child, (x, 0.0, 0.0), yaw_quaternion(yaw))


def test_a_lookup_goes_up_one_branch_and_down_another_and_follows_changes():
    tree = TransformTree()
    tree.add(link("base", "imu", 1.0, math.pi / 2))
    tree.add(link("/base", "/laser", 3.0))
    assert tree.lookup("imu", "laser")[:2, 3] == pytest.approx([0.0, -2.0])
    assert tree.lookup("imu", "camera") is None
    tree.add(link("base", "laser", 4.0))
    tree.add(link("laser", "camera"))
    assert tree.lookup("imu", "camera")[:2, 3] == pytest.approx([0.0, -3.0])


def test_a_cycle_or_a_broken_transform_does_no_harm():
    tree = TransformTree()
    for broken in (link("a", "b"), link("b", "a"), link("a", "c", math.nan)):
        tree.add(broken)
    assert tree.lookup("a", "c") is None


def test_odometry_is_taken_from_the_robot_that_carries_the_laser():
    frames = Frames(FrameParameters(), print)
    for robot in ("one", "two"):
        frames.tree.add(link("map", f"{robot}/odom"))
        frames.tree.add(link(f"{robot}/odom", f"{robot}/base_link"))
        frames.tree.add(link(f"{robot}/base_link", f"{robot}/laser"))
    frames.sensor = "two/laser"
    frames.find_odometry_edge()
    frames.settle_base("")
    assert (frames.odometry, frames.base) == ("two/odom", "two/base_link")


def test_roll_pitch_and_yaw_turn_about_fixed_axes_in_that_order():
    optical = mount_matrix((0, 0, 0, -math.pi / 2, 0, -math.pi / 2))[:3, :3]
    assert optical == pytest.approx(np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]]))


def test_our_conventions_are_those_of_tf_transformations():
    tf = pytest.importorskip("tf_transformations")
    assert mount_matrix((0, 0, 0, 0.3, -0.5, 2.0)) == pytest.approx(tf.euler_matrix(0.3, -0.5, 2.0))
    assert yaw_quaternion(2.0) == pytest.approx(tf.quaternion_from_euler(0, 0, 2.0))
