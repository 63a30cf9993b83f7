"""A message that cannot be read costs only itself, and a run that lacks much is not good."""

import math
from dataclasses import replace

import numpy as np
import pytest

from sweep_slam import InputError, Mapper, load_settings, map_recording, message_builders
from sweep_slam.messages import IMAGE, IMU, LASER_SCAN, ODOMETRY, POINT_CLOUD, Message
from sweep_slam.simulation.camera import Camera
from test.support.bag_files import numbered_messages, write_bag
from test.support.command_line import sweep_slam
from test.support.lidar_topics import SIMULATION, in_order, ouster, ring_lidar
from test.support.live import room
from test.support.replay import Replay, changed, position_errors

NAN = message_builders.vector(math.nan, 0.0, 0.0)
FAULTS = {
    POINT_CLOUD: lambda m: changed(m, data=m.data.data[:100]),
    LASER_SCAN: lambda m: changed(m, angle_increment=math.nan),
    IMU: lambda m: changed(m, angular_velocity=NAN),
    ODOMETRY: lambda m: changed(m, pose=message_builders.odometry(1.0, [math.nan] * 3).pose),
}


def spoilt(kind, which):
    """Messages of which those of one kind, by their numbers in `which`, are malformed."""
    held = room(50) if kind == LASER_SCAN else ouster()
    rows = [row for row, message in enumerate(held) if message.type == kind]
    for row in rows[which]:
        held[row] = FAULTS[kind](held[row])
    return Replay(held), held[rows[0]].topic, len(rows)


@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.parametrize("number", [0, 30])
def test_one_is_skipped_and_counted(kind, number):
    recording, topic, _ = spoilt(kind, slice(number, number + 1))
    result = map_recording(recording)
    assert len(result.stamps) == 50 - (kind in (POINT_CLOUD, LASER_SCAN))
    assert result.report["metrics"]["malformed_messages"] == {topic: 1}
    assert (result.report["complete"], result.report["verdict"]["grade"]) == (True, "good")
    assert [f"Malformed messages on {topic} " in text for text in result.report["warnings"]] == [
        True
    ]


@pytest.mark.parametrize("kind", FAULTS)
def test_a_large_share_is_doubtful(kind):
    recording, topic, count = spoilt(kind, slice(None, None, 3))
    verdict = map_recording(recording).report["verdict"]
    assert verdict["grade"] == "doubtful"
    assert f"of the {count} messages on {topic} are malformed" in verdict["reasons"][0]


def test_if_all_sweeps_are_malformed_the_error_has_the_cause():
    others, clouds = ring_lidar()
    with pytest.raises(InputError, match=r"no readable scans.*/points are malformed.*too few"):
        map_recording(Replay(in_order(others, map(FAULTS[POINT_CLOUD], clouds))))


def test_if_all_odometry_is_malformed_the_transform_serves():
    result = map_recording(spoilt(ODOMETRY, slice(None))[0])
    assert result.report["metrics"]["odometry"] == "tf"
    assert position_errors(SIMULATION, result).max() < 0.03


def test_a_live_mapper_can_tell_of_an_outage_until_a_good_sweep_comes():
    mapper, scans = Mapper(load_settings(), live=True), room(14, ["/scan"])
    mapper.push_all(scans[:10])
    outages = []
    for message in [*map(FAULTS[LASER_SCAN], scans[10:13]), scans[13]]:
        mapper.push(message)
        outages.append("no bearings" in mapper.pipeline.counts.outage("/scan"))
    assert outages == [False, False, True, False]
    assert mapper.result().judged().report["verdict"]["grade"] == "doubtful"


def test_a_camera_image_is_skipped_and_counted():
    mapper, held = Mapper(load_settings("fastslam")), room(10)
    stamp = held[-1].arrival
    header, info = message_builders.header(stamp, "camera"), Camera().info(stamp)
    cut = message_builders.build(IMAGE, header, 480, 640, "mono8", 0, 640, np.zeros(9, np.uint8))
    held += [Message("/info", info.__msgtype__, stamp, info), Message("/image", IMAGE, stamp, cut)]
    for message in held:
        mapper.pipeline.push(message)
    mapper.pipeline.flush()
    assert mapper.pipeline.report()["malformed_messages"] == {"/image": 1}


def test_messages_that_do_not_decode_count_too(tmp_path):
    stored = [
        (*m[:3], m[3][:40]) if number % 4 == 0 else m
        for number, m in enumerate(numbered_messages(range(20)))
    ]
    report = map_recording(write_bag(tmp_path / "run", "mcap", stored)).report
    assert report["metrics"]["malformed_messages"] == {"/scan": 10}
    assert "10 of the 20 messages on /scan" in report["verdict"]["reasons"][0]


def test_a_run_that_an_error_stops_fails_strict(tmp_path, monkeypatch):
    class Failing(Replay):
        def messages(self, topics):
            yield from super().messages(topics)
            if "/scan" in topics:
                raise InputError("The disk has gone.")

    def run(recording, *arguments, **options):
        return map_recording(Failing(room(50)), *arguments, **options)

    monkeypatch.setattr("sweep_slam.offline.map_recording", run)
    code, out, _ = sweep_slam("run", "bag", "--strict", "--out", tmp_path / "out")
    assert code == 3
    assert "The disk has gone. The rest of the recording is not in the map." in out


def test_an_interrupted_run_is_not_good():
    verdict = map_recording(Replay(room(50)), on_progress=lambda _: True).report["verdict"]
    assert verdict["grade"] == "doubtful"
    assert "interrupted" in verdict["reasons"][0]


@pytest.mark.parametrize(("has_odometry", "sparse"), [(True, 50), (False, 50), (False, 20)])
@pytest.mark.parametrize(("points", "stride"), [(1, 1), (12, 75), (15, 1)])
def test_clouds_of_a_few_points_are_not_good(has_odometry, sparse, points, stride):
    def thinned(message):
        ring = message.data.data.reshape(16, 900, -1)[8, ::stride][:points].ravel()
        cloud = replace(message.data, height=1, width=points, row_step=len(ring), data=ring)
        return message._replace(data=cloud)

    others, clouds = ring_lidar()
    others = [m for m in others if has_odometry or m.topic == "/tf_static"]
    held = in_order(others, map(thinned, clouds[:sparse]), clouds[sparse:])
    verdict = map_recording(Replay(held)).report["verdict"]
    assert verdict["grade"] != "good"
    assert "too few returns" in verdict["reasons"][0]
