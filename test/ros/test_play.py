"""`sweep-slam play`."""

import re
import subprocess
import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Path
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, LaserScan
from tf2_msgs.msg import TFMessage

from sweep_slam import message_builders as builders
from sweep_slam import open_recording
from sweep_slam.message_builders import TYPESTORE
from sweep_slam.messages import CAMERA_INFO, COMPRESSED_IMAGE, TRANSFORMS, Message, stamp_of
from sweep_slam.ros.conversions import time_message
from sweep_slam.ros.playback.copying import to_ros
from sweep_slam.ros.playback.player import Player
from test.support.bag_files import write_bag
from test.support.live import links, parted, room
from test.support.replay import Replay

PLAY = [sys.executable, "-m", "sweep_slam", "play"]


def test_a_carmen_log_is_played_with_a_clock_and_mapped(start, start_node, probe, tmp_path):
    ranges = " ".join(f"{2 + np.sin(beam / 9):.2f}" for beam in range(180))
    stamps = 1000 + 0.2 * np.arange(20)
    log = tmp_path / "still.clf"
    log.write_text("".join(f"FLASER 180 {ranges} 0 0 0 0 0 0 {t} host {t}\n" for t in stamps))
    paths, ticks = probe.listen(Path, "trajectory", latched=True), probe.listen(Clock, "/clock")
    player = start([*PLAY, log, "--rate", 4, "--wait"])
    probe.wait_for(lambda: probe.count_publishers("/clock"))  # it waits for the node, not for us
    start_node(parameters={"use_sim_time": True, "node.recording": log})
    probe.wait_for(lambda: player.popen.poll() is not None)
    assert player.wait() == 0
    probe.wait_for(lambda: paths and len(paths[-1].poses) == len(stamps))
    assert stamp_of(paths[-1].poses[-1]) == pytest.approx(stamps[-1])
    times = [tick.clock.sec + 1e-9 * tick.clock.nanosec for tick in probe.wait_for(ticks.copy)]
    assert times == sorted(times) and stamps[0] <= times[0] <= times[-1] <= stamps[-1] + 1e-6


def small_bag(tmp_path, scans):
    stored = (
        (m.topic, m.type, round(m.arrival * 1e9), bytes(TYPESTORE.serialize_cdr(m.data, m.type)))
        for m in room(scans)
    )
    return write_bag(tmp_path / "bag", "sqlite", stored).parent


def test_it_waits_for_a_mapper_which_then_loses_no_scan_and_says_where_the_map_is(
    start, start_node, probe, tmp_path
):
    bag, viewed = small_bag(tmp_path, 60), probe.listen(LaserScan, "/scan")
    player = start([*PLAY, bag, "--rate", 8, "--wait"])
    probe.wait_for(lambda: probe.count_publishers("/scan"))
    node = start_node(parameters={"use_sim_time": True, "node.recording": bag})
    probe.wait_for(lambda: "Saved" in node.log)
    assert player.wait() == 0 and len(viewed) == 60
    assert "The recording is done" in node.log and "Saved 60 scans to /" in node.log
    assert not re.search("driver|clock|no transform|no odometry", node.log)


def test_no_transform_goes_out_on_the_old_clock_when_a_bag_loops(start_node, probe):
    start_node(parameters={"use_sim_time": True})
    poses, tf = probe.listen(PoseWithCovarianceStamped, "pose"), probe.listen(TFMessage, "/tf")
    clock, messages = probe.create_publisher(Clock, "/clock", 1), room(60, ["/scan", "/odom"])
    reports = probe.listen(DiagnosticArray, "/diagnostics")
    opening, _ = parted(messages, 12)

    def play(part):
        tick = Clock(clock=time_message(part[-1].arrival))
        probe.wait_for(lambda: clock.publish(tick) or reports[-1].header.stamp == tick.clock)
        probe.feed(part, poses)
        count = len(links(tf, "map", "odom"))
        probe.wait_for(lambda: clock.publish(tick) or len(links(tf, "map", "odom")) > count + 3)

    probe.wait_for(lambda: reports)
    play(messages)
    # Silence follows the last tick. A reply shows that all sent before it has come.
    for _ in range(3):
        probe.diagnostics()
    tf.clear()
    clock.publish(Clock(clock=time_message(messages[0].arrival)))
    probe.diagnostics()
    probe.send([m for m in messages if m.topic == "/odom"][-2])  # it was held up on its way
    assert probe.diagnostics()["transform"] == "withheld" and not tf
    play(opening)
    stamps = [stamp_of(transform) for message in tf for transform in message.transforms]
    assert messages[0].arrival - 1 < min(stamps) <= max(stamps) < opening[-1].arrival + 1


def test_a_rival_map_publisher_is_named(start_node, probe):
    node = start_node()
    probe.create_publisher(OccupancyGrid, "/map", 1)
    probe.wait_for(lambda: "/probe also publishes /map" in node.log)


def test_a_recorded_map_frame_is_left_out_and_fixed_transforms_are_latched(probe):
    def transforms(topic, *edges):
        placed = [builders.transform(1.0, *e, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)) for e in edges]
        return Message(topic, TRANSFORMS, 1.0, builders.build(TRANSFORMS, placed))

    messages = [
        transforms("/tf", ("/map", "odom"), ("odom", "base")),
        transforms("/tf_static", ("base", "laser")),
        transforms("/tf_static", ("base", "imu")),
        *room(1, ["/scan"]),
    ]
    player = Player(probe.node, Replay(messages))
    moving, scans = probe.listen(TFMessage, "/tf"), probe.listen(LaserScan, "/scan")
    probe.wait_for(
        lambda: (
            probe.count_subscribers("/tf") and player.publishers["/scan"].get_subscription_count()
        )
    )
    for message in player.messages():
        player.publish(message)
    fixed = probe.listen(TFMessage, "/tf_static", latched=True)
    probe.wait_for(lambda: moving and fixed and scans)
    assert [transform.child_frame_id for transform in moving[0].transforms] == ["base"]
    assert links(fixed[:1], "base", "laser") and links(fixed[:1], "base", "imu")
    assert np.array_equal(scans[0].ranges, messages[-1].data.ranges, equal_nan=True)


def test_the_camera_messages_of_a_ros_1_bag_become_ros_2_ones(data):
    with open_recording(next((data / "aruco" / "ubiquity").glob("*.bag"))) as recording:
        topics = [t.name for t in recording.topics if t.type in (CAMERA_INFO, COMPRESSED_IMAGE)]
        found = {message.type: message.data for message in recording.messages(topics)}
    info = to_ros(found[CAMERA_INFO], CameraInfo)
    assert info.k[0] > 100 and len(info.d) == 5
    image = found[COMPRESSED_IMAGE]
    assert bytes(to_ros(image, CompressedImage).data) == bytes(image.data)


def test_a_rate_of_zero_is_refused():
    done = subprocess.run([*PLAY, "any.bag", "--rate", "0"], capture_output=True, text=True)
    assert done.returncode == 2 and "--rate cannot be 0" in done.stderr
