"""What a node tells a robot is true, or absent: no guess and nothing stale goes out."""

import time
from itertools import groupby

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Path
from nav_msgs.srv import GetMap
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from benchmarks import faults
from sweep_core.geometry import compose
from sweep_core.maps import OCCUPIED
from sweep_slam import map_recording, write_result
from sweep_slam.messages import LASER_SCAN, stamp_of
from sweep_slam.ros.conversions import place, placement, time_message
from sweep_slam.simulation.simulation import EPOCH
from test.support.journeys import WARD_TOUR, carried, in_the_ward, round_a_depot
from test.support.live import links, odometry_at, parted, planar, raster, true_poses
from test.support.replay import Replay, simulated

WAY_OUT = ((5.2, 2.6), (5.2, 0), (0, 0))


@pytest.fixture(scope="module")
def ward_map(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ward")
    write_result(map_recording(in_the_ward(*WARD_TOUR)[1]), folder)
    return folder


def in_real_time(probe, messages):
    began = time.monotonic() - messages[0].arrival
    for message in messages:
        probe.wait_for(lambda due=began + message.arrival: time.monotonic() >= due)
        probe.send(message)


def click(probe, pose):
    """Publish one initial pose, and wait until the node has read it."""
    publisher = probe.publisher("/initialpose", "geometry_msgs/msg/PoseWithCovarianceStamped")
    probe.wait_for(publisher.get_subscription_count)
    probe.diagnostics()
    message = PoseWithCovarianceStamped()
    message.header.frame_id = "map"
    place(message.pose.pose, placement(np.array(pose)))
    publisher.publish(message)
    probe.diagnostics()


def shown(drawings, name):
    """The text of a marker in the newest array."""
    texts = [m.text for m in drawings[-1].markers if m.ns == name] if drawings else []
    return " ".join(" ".join(texts).split())


def worst_error(simulation, messages, tf):
    """The most metres by which a map→odom, with the odometry of its time, misplaces the robot."""
    errors = []
    for link in links(tf, "map", "odom"):
        stamp = min(stamp_of(link) - 0.2, messages[-1].arrival)
        (truth,) = simulation.drive.at(np.array([stamp - EPOCH]))
        errors.append(np.hypot(*(compose(planar(link), odometry_at(messages, stamp)) - truth)[:2]))
    return max(errors)


@pytest.mark.parametrize(("how", "file"), [("localize", "map.yaml"), ("resume", "state.npz")])
def test_after_a_reboot_among_look_alike_rooms_no_transform_is_a_guess(
    start_node, probe, ward_map, how, file
):
    node = start_node(parameters={f"node.{how}": ward_map / file})
    poses, tf = probe.listen(PoseWithCovarianceStamped, "pose"), probe.listen(TFMessage, "/tf")
    plain = probe.listen(PoseStamped, "slam_out_pose")
    drawings = probe.listen(MarkerArray, "markers", latched=True)
    simulation, recording = in_the_ward(*WAY_OUT, rest=4.0)
    waking, driving = parted(recording.held, 35)
    probe.feed(waking[:60], poses)
    in_real_time(probe, waking[60:])

    assert not links(tf, "map", "odom") and not plain
    assert min(pose.pose.covariance[0] for pose in poses) >= 1e4
    assert "Lost: " in node.log and "2D Pose Estimate. Meanwhile map→odom is withheld" in node.log
    assert "Lost: " in shown(drawings, "status") and "good" not in shown(drawings, "verdict")

    probe.wait_for(lambda: len(poses) == 35)
    driving, last = parted(driving, sum(m.type == LASER_SCAN for m in driving) - 10)
    probe.feed(driving, poses)
    in_real_time(probe, last)
    assert worst_error(simulation, recording.held, tf) < 0.3
    assert poses[-1].pose.covariance[0] < 0.01 and plain


def test_an_initial_pose_is_confirmed_at_rest_and_a_wrong_one_is_not(start_node, probe, ward_map):
    wrong = {"node.initial_pose": [7.0, 0.0, 0.0]}
    node = start_node(parameters={"node.localize": ward_map / "map.yaml", **wrong})
    poses, tf = probe.listen(PoseWithCovarianceStamped, "pose"), probe.listen(TFMessage, "/tf")
    simulation, recording = in_the_ward(*WAY_OUT, rest=4.0)
    before, rest = parted(recording.held, 25)
    probe.feed(before, poses)
    node.wait_for_log("is ignored: the sweeps do not confirm it")
    assert not links(tf, "map", "odom")

    click(probe, (5.6, 2.2, -1.2))
    after, _ = parted(rest, 6)
    in_real_time(probe, after)
    probe.wait_for(lambda: len(poses) == 31)
    assert all(pose.pose.covariance[0] < 0.01 for pose in poses[27:])
    assert worst_error(simulation, after, tf) < 0.1
    assert probe.diagnostics()["initial_pose"].startswith("Going on from")


def test_a_wrong_initial_pose_leaves_the_map_as_it_is_without_one(start_node, probe):
    _, recording = in_the_ward(*WARD_TOUR)
    before, rest = parted(recording.held, 230)
    after, _ = parted(rest, 60)
    node = start_node(parameters={"loop_closure.enabled": False})  # a node's is not repeatable
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    drawings = probe.listen(MarkerArray, "markers", latched=True)
    probe.feed(before, poses)
    click(probe, planar(poses[-1]) - (10.0, 0, 0))
    probe.feed(after, poses)

    node.wait_for_log("is ignored: the sweeps fit no better there")
    probe.wait_for(lambda: "is ignored" in shown(drawings, "initial_pose"))
    live = raster(probe.call(GetMap, "dynamic_map").map)
    alone = map_recording(Replay(before + after)).map.grid
    for one, other in ((live, alone), (alone, live)):
        walls, near = one.centres(one.cells == OCCUPIED), np.mgrid[-1:2, -1:2].reshape(2, -1).T
        found = [other.values_at(walls + 0.05 * step) == OCCUPIED for step in near]
        assert np.any(found, axis=0).mean() > 0.99


@pytest.mark.parametrize("always", [False, True])
def test_the_transform_stops_with_the_laser_and_comes_back_with_it(start_node, probe, always):
    node = start_node(parameters={"node.always_publish_transform": always})
    poses, tf = probe.listen(PoseWithCovarianceStamped, "pose"), probe.listen(TFMessage, "/tf")
    first, rest = parted(in_the_ward(*WARD_TOUR)[1].held, 20)
    dropout, rest = parted(rest, 3)
    heard, rest = parted(rest, 3)
    silent, rest = parted(rest, 24)
    probe.feed(first, poses)
    in_real_time(probe, [m for m in dropout if m.type != LASER_SCAN] + heard)
    assert "silent" not in node.log

    in_real_time(probe, [m for m in silent if m.type != LASER_SCAN])
    assert "Waiting for laser scans on /scan, whose publisher is silent" in node.log
    report = probe.diagnostics()
    assert max(map(stamp_of, links(tf, "map", "odom"))) > stamp_of(heard[-1].data)
    tf.clear()
    silent, rest = parted(rest, 5)
    in_real_time(probe, [m for m in silent if m.type != LASER_SCAN])
    if always:
        assert probe.wait_for(lambda: links(tf, "map", "odom"))
        assert report["transform"] == "published"
        return
    assert not links(tf, "map", "odom")
    assert report["transform"] == "withheld" and "map→odom is withheld" in report["message"]

    in_real_time(probe, parted(rest, 5)[0])
    probe.wait_for(lambda: links(tf, "map", "odom"))
    node.wait_for_log("Tracking.")


def test_a_pose_ages_on_simulated_time_so_a_paused_bag_keeps_its_transform(start_node, probe):
    start_node(parameters={"use_sim_time": True})
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    clock = probe.publisher("/clock", "rosgraph_msgs/msg/Clock")
    messages, _ = parted(in_the_ward(*WARD_TOUR)[1].held, 20)

    def report_at(seconds):
        message = clock.msg_type(clock=time_message(messages[-1].arrival + seconds))
        timer = probe.create_timer(0.02, lambda: clock.publish(message))
        probe.wait_for(clock.get_subscription_count)
        report = probe.diagnostics() and probe.diagnostics()
        probe.destroy_timer(timer)
        return report

    report_at(0.0)
    probe.feed(messages, poses)
    assert report_at(0.1)["transform"] == "published"
    assert report_at(2.0)["transform"] == "withheld"


def test_a_robot_that_is_carried_while_it_maps_is_found_again(start_node, probe):
    simulation, recording = carried((0, 70), (10, 40))
    node = start_node()
    poses, tf = probe.listen(PoseWithCovarianceStamped, "pose"), probe.listen(TFMessage, "/tf")
    most, last = parted(recording.held, 890)
    probe.feed(most, poses)
    probe.diagnostics(lambda values: values["transform"] == "withheld")  # the search catches up
    probe.feed(last, poses)

    is_proved = [pose.pose.covariance[0] < 1e4 for pose in poses]
    assert [key for key, _ in groupby(is_proved)] == [True, False, True]
    assert node.log.index("Lost: ") < node.log.index("Tracking.")
    probe.wait_for(lambda: stamp_of(links(tf, "odom", "base_footprint")[-1]) == stamp_of(poses[-1]))
    sent = links(tf, "odom", "base_footprint")
    truth = true_poses(simulation, [*map(stamp_of, sent)])
    errors = np.hypot(*(np.array([*map(planar, sent)]) - truth)[:, :2].T)
    assert len(sent) == sum(is_proved) and errors[-1] < 0.1
    assert (errors > 0.3).sum() <= 1  # the sweep during which it was lifted


def test_the_grid_of_a_depot_changes_its_shape_at_most_three_times(start_node, probe):
    start_node(parameters={"node.map_period": 0.05})
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    grids, rest = probe.listen(OccupancyGrid, "map", latched=True), round_a_depot().held
    paths = probe.listen(Path, "trajectory", latched=True)  # a grid goes out only if it changed
    for _ in range(10):
        part, rest = parted(rest, 45)
        probe.feed(part, poses)
        probe.wait_for(lambda: grids and paths and paths[-1].header == poses[-1].header)
    walls = raster(grids[-1]).centres(raster(grids[-1]).cells == OCCUPIED)
    assert np.ptp(walls, axis=0) == pytest.approx((26, 15), abs=0.5)
    assert len({(g.info.width, g.info.height, *planar(g.info.origin)) for g in grids}) <= 4


def test_rviz_is_shown_the_verdict_its_intervals_and_a_correction(start_node, probe):
    messages, _ = parted(carried((0, 50), None)[1].changed(faults.laser_units(100.0)).held, 540)
    start_node()
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    drawings = probe.listen(MarkerArray, "markers", latched=True)
    probe.feed(messages, poses)

    probe.wait_for(lambda: "Verdict: doubtful" in shown(drawings, "verdict"))
    assert "centimetres" in shown(drawings, "corrections")
    intervals = [m for m in drawings[-1].markers if m.ns == "doubtful_intervals"]
    assert intervals and all(marker.points for marker in intervals)
    assert all(marker.text.isascii() for marker in drawings[-1].markers)


def test_one_of_two_lasers_that_falls_silent_is_named_and_tracking_goes_on(start_node, probe):
    node = start_node()
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    both, rest = parted(list(simulated("room", "corner_lasers")[1]), 60)
    probe.connect(both)
    in_real_time(probe, both + [m for m in parted(rest, 45)[0] if m.topic != "/scan_rear"])
    assert "Tracking, but the laser on /scan_rear is silent" in node.log
    assert "withheld" not in node.log and poses
