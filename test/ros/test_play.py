"""`sweep-slam play`."""

import subprocess
import sys

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, LaserScan
from tf2_msgs.msg import TFMessage

from sweep_slam import message_builders as builders
from sweep_slam import open_recording
from sweep_slam.messages import CAMERA_INFO, COMPRESSED_IMAGE, TRANSFORMS, Message, stamp_of
from sweep_slam.ros.copying import to_ros
from sweep_slam.ros.player import Player
from test.support.live import links, room
from test.support.replay import Replay

PLAY = [sys.executable, "-m", "sweep_slam", "play"]


def test_a_carmen_log_is_played_with_a_clock_and_mapped(start, start_node, probe, tmp_path):
    ranges = " ".join(f"{2 + np.sin(beam / 9):.2f}" for beam in range(180))
    stamps = 1000 + 0.2 * np.arange(20)
    log = tmp_path / "still.clf"
    log.write_text("".join(f"FLASER 180 {ranges} 0 0 0 0 0 0 {t} host {t}\n" for t in stamps))
    start_node(parameters={"use_sim_time": True, "node.recording": log})
    poses, ticks = probe.listen(PoseWithCovarianceStamped, "pose"), probe.listen(Clock, "/clock")
    player = start([*PLAY, log, "--rate", 4, "--wait"])
    probe.wait_for(lambda: player.popen.poll() is not None)
    assert player.wait() == 0
    probe.wait_for(lambda: poses and stamp_of(poses[-1]) == pytest.approx(stamps[-1]))
    times = [tick.clock.sec + 1e-9 * tick.clock.nanosec for tick in probe.wait_for(ticks.copy)]
    assert times == sorted(times) and stamps[0] <= times[0] <= times[-1] <= stamps[-1] + 1e-6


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
    player.await_subscriber(60, lambda: False)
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
