"""A node's topics, frames and way of stopping."""

import dataclasses
import json
import signal
import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import MapMetaData, OccupancyGrid, Odometry, Path
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from sweep_core.geometry import compose
from sweep_core.maps import OCCUPIED
from sweep_slam import map_recording, open_recording
from sweep_slam import message_builders as builders
from sweep_slam.messages import FLUID_PRESSURE, LASER_SCAN, MULTI_ECHO_SCAN, stamp_of
from sweep_slam.outputs.map_server import read_map
from sweep_slam.ros.conversions import time_message
from sweep_slam.ros.playback.copying import to_ros
from test.support.live import (
    final_error,
    first_messages,
    links,
    odometry_at,
    parted,
    planar,
    raster,
    room,
)

FAULTY_NODE = """
from sweep_slam.ros.executables import run_node
from sweep_slam.ros.extension import Extension

class Faulty(Extension):
    def on_tracked(self, tracked):
        raise RuntimeError("a bug")

    def on_error(self):
        print("told of the error", flush=True)

run_node("faulty", "hector", "__main__:Faulty")
"""


def settled(probe, tf, parent, child):
    """The newest transform, once the node has had time to take up all that it was sent."""
    probe.diagnostics()
    probe.diagnostics()
    return probe.wait_for(lambda: links(tf, parent, child))[-1]


def test_a_real_bag_over_dds_ends_where_the_offline_run_does(data, start_node, probe, tmp_path):
    bag = data / "bags" / "tb3_lds02_mcap"
    node = start_node(parameters={"node.output_folder": tmp_path / "live"})
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    with open_recording(bag) as recording:
        messages = first_messages(recording, -1, ["/scan", "/odom", "/imu", "/tf", "/tf_static"])
    probe.feed(messages, poses)
    offline = map_recording(bag)

    stamps = [m.data.header.stamp for m in messages if m.type == LASER_SCAN]
    published = [pose.header.stamp for pose in poses]
    assert [(s.sec, s.nanosec) for s in published] == [(s.sec, s.nanosec) for s in stamps]
    distance = np.hypot(*(planar(poses[-1]) - offline.poses[-1])[:2])
    print(f"{len(poses)} scans; the last pose is {distance:.4f} m from the offline one")
    assert distance < 0.05

    node.popen.send_signal(signal.SIGINT)  # twice, as from a terminal and from ros2 launch
    assert node.interrupt() == 0
    saved = np.loadtxt(tmp_path / "live" / "trajectory.tum")
    assert np.hypot(*(saved[:, 1:3] - offline.poses[:, :2]).T).max() < 0.05
    assert json.loads((tmp_path / "live" / "run.json").read_text())["scans"] == len(poses)
    assert (read_map(tmp_path / "live" / "map.yaml").cells == OCCUPIED).sum() > 200


def test_with_no_parameters_it_gives_poses_a_map_and_the_correction(start_node, probe):
    start_node()
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    updates = probe.listen(PoseWithCovarianceStamped, "poseupdate")
    plain = probe.listen(PoseStamped, "slam_out_pose")
    matched = probe.listen(Odometry, "scanmatch_odom")
    clouds, tf = probe.listen(PointCloud2, "slam_cloud"), probe.listen(TFMessage, "/tf")
    messages = room(101)[:-1]  # odometry covers the last scan
    probe.feed(messages, poses)

    assert final_error(poses) < 0.05
    covariance = np.reshape(poses[-1].pose.covariance, (6, 6))[np.ix_((0, 1, 5), (0, 1, 5))]
    assert 0 < np.linalg.eigvalsh(covariance).min() <= covariance.max() < 0.1
    for alias in (updates, plain, matched, clouds):
        probe.wait_for(lambda: alias and alias[-1].header == poses[-1].header)  # noqa: B023
    assert all(np.allclose(planar(a[-1]), planar(poses[-1])) for a in (updates, plain, matched))

    correction, stamp = settled(probe, tf, "map", "odom"), stamp_of(poses[-1])
    composed = compose(planar(correction), odometry_at(messages, stamp))
    assert composed == pytest.approx(planar(poses[-1]), abs=1e-5)
    assert stamp_of(correction) > stamp + 0.2
    assert len(links(tf, "odom", "base_footprint")) <= sum(m.topic == "/tf" for m in messages)

    grids = probe.listen(OccupancyGrid, "map", latched=True)
    metadata = probe.listen(MapMetaData, "map_metadata", latched=True)
    paths = probe.listen(Path, "trajectory", latched=True)
    probe.wait_for(lambda: grids and grids[-1].header == poses[-1].header)
    probe.wait_for(lambda: metadata and metadata[-1] == grids[-1].info)
    points = np.frombuffer(clouds[-1].data, "<f4").reshape(-1, 3)[:, :2].astype(float)
    assert np.mean(raster(grids[-1]).values_at(points) == OCCUPIED) > 0.5
    path = probe.wait_for(lambda: paths)[-1]
    assert [stamp_of(p) for p in path.poses] == pytest.approx([*map(stamp_of, poses)], abs=1e-5)
    assert planar(path.poses[-1]) == pytest.approx(planar(poses[-1]), abs=0.02)

    report = probe.diagnostics()
    assert (report["scans"], report["scans_skipped"], report["status"]) == ("100", "0", "tracking")
    assert {"scan_rate_hz", "odometry_rate_hz", "latency_max_ms"} <= report.keys()
    assert probe.diagnostics(lambda values: values["verdict"] != "pending")["verdict"] == "good"


def test_odometry_that_is_not_in_tf_is_put_there_until_the_robot_does_it(start_node, probe):
    node = start_node(parameters={"frames.base": "base_scan"})
    poses, tf = probe.listen(PoseWithCovarianceStamped, "pose"), probe.listen(TFMessage, "/tf")
    early, late = parted(room(80), 40)
    probe.feed([message for message in early if message.topic != "/tf"], poses)
    carried = settled(probe, tf, "map", "odom") and links(tf, "odom", "base_footprint")[-1]
    assert planar(carried) == pytest.approx(odometry_at(early, stamp_of(carried)), abs=1e-6)

    probe.feed(late, poses)
    settled(probe, tf, "map", "odom")
    stamps = [stamp_of(link) for link in links(tf, "odom", "base_footprint")]
    assert stamps.count(stamps[-1]) == 1
    assert "Another node" not in node.log


def test_with_a_laser_alone_it_publishes_the_whole_chain_and_says_so_once(start_node, probe):
    node = start_node()
    poses, tf = probe.listen(PoseWithCovarianceStamped, "pose"), probe.listen(TFMessage, "/tf")
    probe.feed(room(60, ["/scan"]), poses)

    correction, carried = settled(probe, tf, "map", "odom"), links(tf, "odom", "base_scan")[-1]
    assert carried.header.stamp == poses[-1].header.stamp
    assert compose(planar(correction), planar(carried)) == pytest.approx(planar(poses[-1]))
    assert final_error(poses) < 0.1
    assert node.log.count("There is no odometry") == 1

    baseline = builders.transform(1.0, "map", "odom", (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))
    message = room(1)[0]._replace(
        topic="/tf", data=builders.build("tf2_msgs/msg/TFMessage", [baseline])
    )
    probe.connect([message])
    assert "Another node" not in node.log
    probe.send(message)
    node.wait_for_log("Another node also publishes map→odom: /probe.")


def test_a_topic_is_taken_in_whichever_type_it_is_published(start_node, probe):
    def with_echoes(message):
        fields = {f.name: getattr(message.data, f.name) for f in dataclasses.fields(message.data)}
        del fields["__msgtype__"]
        echoes = [builders.build("sensor_msgs/msg/LaserEcho", r) for r in fields["ranges"][:, None]]
        scan = builders.build(MULTI_ECHO_SCAN, **fields | {"ranges": echoes, "intensities": []})
        return message._replace(type=MULTI_ECHO_SCAN, data=scan)

    start_node(parameters={"topics.height": "barometer"})
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    barometer = probe.publisher("/barometer", FLUID_PRESSURE, best_effort=True)
    probe.feed([with_echoes(m) if m.type == LASER_SCAN else m for m in room(30)], poses)
    assert final_error(poses) < 0.05
    probe.wait_for(barometer.get_subscription_count)


def test_a_bug_ends_the_node_only_once_the_map_is_saved(start, probe, tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY_NODE)
    node = start([sys.executable, tmp_path / "faulty.py"]).wait_for_log("Ready")
    messages = room(12)
    probe.connect(messages)
    for message in messages:
        probe.send(message)
    assert node.wait() == 1
    assert node.log.index("told of the error") < node.log.index("Saved") < node.log.index("a bug")
    assert list(tmp_path.glob("ros_home/sweep_slam/*/state.npz"))


def test_a_node_that_falls_behind_skips_old_scans_and_counts_them(start_node, probe):
    node = start_node(parameters={"node.max_lag": 0.0})
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    scans = [message for message in room(160) if message.type == LASER_SCAN]
    probe.connect(scans)
    publisher = probe.publisher("/scan", LASER_SCAN)
    # In bursts. Fast DDS may give up on a node that is paused by a signal, and lose its messages.
    for first in range(0, 160, 40):
        burst = [to_ros(scan.data, publisher.msg_type) for scan in scans[first : first + 40]]
        for scan in burst:
            publisher.publish(scan)
        last = stamp_of(burst[-1])
        probe.wait_for(lambda last=last: poses and stamp_of(poses[-1]) == last)

    assert int(probe.diagnostics()["scans_skipped"]) == 160 - len(poses) > 0
    assert node.log.count("fell behind") == 1


def test_it_names_the_topic_that_it_waits_for_and_the_one_that_has_scans(start_node, probe):
    probe.publisher("/front/laser", LASER_SCAN)
    node = start_node()
    report = probe.diagnostics(lambda values: "/front/laser" in values["message"])
    assert report["message"].startswith("Waiting for laser scans on /scan. Set topics.scan")
    node.wait_for_log(report["message"])
    assert node.interrupt() == 0


def test_under_simulated_time_the_correction_is_stamped_ahead_of_the_clock(start_node, probe):
    start_node(parameters={"use_sim_time": True})
    poses, tf = probe.listen(PoseWithCovarianceStamped, "pose"), probe.listen(TFMessage, "/tf")
    clock = probe.publisher("/clock", "rosgraph_msgs/msg/Clock")
    reports, messages = probe.listen(DiagnosticArray, "/diagnostics"), room(20)
    now = time_message(messages[-1].arrival + 0.5)

    def follows_the_clock():
        clock.publish(clock.msg_type(clock=now))
        return reports and reports[-1].header.stamp == now

    probe.wait_for(follows_the_clock)
    probe.feed(messages, poses)
    lead = stamp_of(settled(probe, tf, "map", "odom")) - stamp_of(reports[-1])
    assert lead == pytest.approx(0.2, abs=1e-3)


def test_ctrl_c_while_it_prepares_exits_with_zero(start_node):
    node = start_node(ready=False).wait_for_log("Preparing")
    assert node.interrupt() == 0
    assert "Traceback" not in node.log
