"""A node's services and parameters, and its use of saved maps."""

import json

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from nav_msgs.srv import GetMap
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import String
from std_srvs.srv import SetBool, Trigger

from sweep_core.geometry import compose
from sweep_core.maps import OCCUPIED, UNKNOWN
from sweep_slam import load_settings, map_recording, write_result
from sweep_slam.messages import stamp_of
from sweep_slam.outputs.map_server import read_map
from sweep_slam.ros.conversions import place, placement
from test.support.live import ROOM, parted, planar, raster, room, true_poses
from test.support.replay import Replay


def served_cells(probe):
    return raster(probe.call(GetMap, "dynamic_map").map).cells


def test_each_service_does_its_job(start_node, probe, tmp_path):
    node = start_node()
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    grids = probe.listen(OccupancyGrid, "map", latched=True)
    assert not probe.call(Trigger, "save_map").success
    first, rest = parted(room(200), 40)
    second, rest = parted(rest, 60)
    third, rest = parted(rest, 60)

    probe.feed(first, poses)
    mapped = served_cells(probe)
    assert (mapped == OCCUPIED).sum() > 100

    assert probe.call(SetBool, "pause_mapping", data=True).success
    probe.feed(second, poses)
    assert np.array_equal(served_cells(probe), mapped)
    assert np.hypot(*(planar(poses[-1]) - planar(poses[39]))[:2]) > 1
    assert probe.call(SetBool, "pause_mapping", data=False).success
    probe.feed(third, poses)
    grown = served_cells(probe)
    assert (grown != UNKNOWN).sum() > (mapped != UNKNOWN).sum()

    saved = probe.call(Trigger, "save_map")
    (folder,) = (tmp_path / "ros_home" / "sweep_slam").iterdir()
    assert saved.success and str(folder) in saved.message
    assert np.array_equal(read_map(folder / "map.yaml").cells, grown)

    assert probe.call(Trigger, "reset_map").success
    probe.wait_for(lambda: grids and OCCUPIED not in grids[-1].data)
    probe.feed(rest, poses)
    assert planar(poses[160]) == pytest.approx(np.zeros(3), abs=1e-6)

    command = probe.create_publisher(String, "syscommand", 1)
    probe.wait_for(lambda: command.publish(String(data="reset")) or node.log.count("reset") > 1)
    assert not (served_cells(probe) == OCCUPIED).any()


def test_an_initial_pose_moves_the_robot_and_a_bad_one_is_refused(start_node, probe):
    node = start_node()
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    publisher = probe.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)

    def tell(frame, pose, answer):
        message = PoseWithCovarianceStamped()
        message.header.frame_id = frame
        place(message.pose.pose, placement(pose))
        probe.wait_for(lambda: publisher.publish(message) or answer in node.log)
        probe.diagnostics()  # by now the repeats have been read too

    tell("odom", np.zeros(3), "An initial pose in 'odom' is ignored")
    tell("map", np.array([np.nan, 0, 0]), "is on no map")
    # The robot is carried round a corner, which no odometry tells.
    before, rest = parted(room(98, ["/scan", "/tf_static"]), 55)
    _, after = parted(rest, 30)
    probe.feed(before, poses)
    truth = true_poses(
        ROOM, [stamp_of(poses[0]), stamp_of(after[0].data), stamp_of(after[-1].data)]
    )
    tell("map", compose(truth[1], np.array([0.08, -0.05, 0.04])), "")
    probe.feed(after, poses)
    assert "Going on from" in node.log
    assert planar(poses[-1]) == pytest.approx(truth[2], abs=0.05)


def test_parameters_are_declared_and_the_original_names_carry_over(start_node, probe, tmp_path):
    file = tmp_path / "hector.yaml"
    file.write_text("map_resolution: 0.1\nmap_size: 2048\nlaser_max_dist: 8\nuse_sim_time: true\n")
    node = start_node(parameters={"params_file": file, "scan.max_range": 6, "map_frame": "atlas"})
    assert node.log.count("map_size has no effect") == 1

    names = probe.call(ListParameters, "hector_mapping/list_parameters").result.names
    assert {*load_settings().values(), "backend", "node.resume", "map_frame"} <= {*names}
    ours = [name for name in names if "." in name]
    described = probe.call(DescribeParameters, "hector_mapping/describe_parameters", names=ours)
    for descriptor in described.descriptors:
        assert descriptor.description
        if descriptor.type in (Parameter.Type.DOUBLE.value, Parameter.Type.INTEGER.value):
            assert descriptor.floating_point_range or descriptor.integer_range, descriptor.name

    asked = ["map.resolution", "scan.max_range", "frames.map", "use_sim_time"]
    values = probe.call(GetParameters, "hector_mapping/get_parameters", names=asked).values
    assert [value.double_value for value in values[:2]] == [0.1, 6.0]
    assert (values[2].string_value, values[3].bool_value) == ("atlas", True)
    change = [Parameter("map.resolution", value=0.2).to_parameter_msg()]
    (answer,) = probe.call(
        SetParameters, "hector_mapping/set_parameters", parameters=change
    ).results
    assert not answer.successful


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"scan.max_rang": 5.0}, "Did you mean 'scan.max_range'?"),
        ({"topics.scan": "front laser"}, "Correct it under 'topics'"),
    ],
)
def test_a_mistake_ends_the_node_with_two_and_one_message(start_node, parameters, complaint):
    node = start_node(parameters=parameters, ready=False)
    assert node.wait() == 2
    assert complaint in node.log and "Traceback" not in node.log


@pytest.fixture
def lap(tmp_path):
    """The folder of an offline run on most of the room's lap, and the rest of its messages."""
    messages = room(220)
    mapped, rest = parted(messages, 160)
    write_result(map_recording(Replay(mapped)), tmp_path / "lap")
    return tmp_path / "lap", [m for m in messages if m.topic == "/tf_static"] + rest


def error_in_the_saved_map(folder, poses):
    first_stamp = np.loadtxt(folder / "trajectory.tum")[0, 0]
    truth = true_poses(ROOM, [first_stamp, stamp_of(poses[-1])])[-1]
    return np.hypot(*(planar(poses[-1]) - truth)[:2])


def test_it_resumes_a_saved_map_and_saves_by_itself(start_node, probe, lap, tmp_path):
    (folder, messages), out = lap, tmp_path / "more"
    saving = {"node.output_folder": out, "node.autosave_period": 2.0}
    start_node(parameters={"node.resume": folder / "state.npz", **saving})
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    probe.feed(messages, poses)
    assert error_in_the_saved_map(folder, poses) < 0.05

    report = out / "run.json"
    probe.wait_for(lambda: report.exists() and json.loads(report.read_text())["scans"] == 60)
    walls = [(read_map(f / "map.yaml").cells == OCCUPIED).sum() for f in (folder, out)]
    assert walls[1] > 0.9 * walls[0]


def test_it_localizes_from_an_initial_pose_and_leaves_the_map_alone(start_node, probe, lap):
    folder, messages = lap
    last = np.loadtxt(folder / "trajectory.tum")[-1]
    guess = [float(last[1]) + 0.1, float(last[2]), float(2 * np.arctan2(last[6], last[7]))]
    start_node(parameters={"node.localize": folder / "map.yaml", "node.initial_pose": guess})
    grids = probe.listen(OccupancyGrid, "map", latched=True)
    saved = read_map(folder / "map.yaml").cells
    assert np.array_equal(raster(probe.wait_for(lambda: grids)[0]).cells, saved)

    assert not probe.call(SetBool, "pause_mapping", data=False).success
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    probe.feed(messages, poses)
    assert error_in_the_saved_map(folder, poses) < 0.06
    assert np.array_equal(served_cells(probe), saved)
