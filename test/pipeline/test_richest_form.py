"""One sensor is used once: a 3D lidar by its cloud, and not by the scans made of that."""

from collections import Counter

import numpy as np
import pytest

from sweep_slam import Mapper, load_settings, map_recording
from sweep_slam.messages import ODOMETRY, Role, stamp_of
from sweep_slam.pipeline.parameters import TopicParameters
from sweep_slam.recordings.topic_choice import choose_topics
from sweep_slam.survey import survey_recording
from test.support import lidar_topics as lidar
from test.support.lidar_topics import SIMULATION, in_order, ouster, ring_lidar
from test.support.replay import Replay, position_errors, with_headers

POINTS = "/ouster/points"


def used(held, **overrides):
    return map_recording(Replay(held), overrides=overrides).report["topics"]["scan"]


def chosen(held, role=Role.SCAN):
    return choose_topics(Replay(held), [Role.SCAN, Role.IMU], TopicParameters(), print).get(role)


def renamed(held, topic, frame=lambda frame: frame):
    return [with_headers(m, frame=frame)._replace(topic=topic) for m in held]


def only(topic, held):
    return [m for m in held if m.topic == topic]


@pytest.mark.parametrize("frame", ["os_lidar", "os_sensor"])
def test_of_an_ousters_topics_the_cloud_and_the_imu_are_used(frame):
    held = ouster(frame)
    result = map_recording(Replay(held))
    assert result.report["topics"] == {"scan": POINTS, "odometry": "/odom", "imu": "/ouster/imu"}
    assert (result.report["warnings"], result.report["verdict"]["grade"]) == ([], "good")
    assert result.tilts is not None
    assert position_errors(SIMULATION, result).max() < 0.03
    without = map_recording(Replay(m for m in held if m.topic != "/ouster/scan"))
    assert np.array_equal(result.poses, without.poses)


def test_info_says_what_a_run_uses():
    survey = survey_recording(Replay(ouster()))
    roles = {topic.name: topic.role for topic in survey.topics if topic.role}
    assert roles == {POINTS: "scan", "/odom": "odometry", "/ouster/imu": "imu"}


def test_the_command_for_each_of_two_robots_names_its_cloud():
    held = [m for m in ouster() if m.arrival < lidar.EPOCH + 1]
    both = [m._replace(topic=f"/{robot}{m.topic}") for m in held for robot in "ab"]
    commands = survey_recording(Replay(both)).commands
    assert commands[1].endswith("topics.scan=/b/ouster/points,/b/ouster/scan")
    assert used(both, **{"topics.scan": commands[1].rpartition("=")[2]}) == "/b/ouster/points"


@pytest.mark.parametrize("named", ["/ouster/scan", "/ouster/scan,/ouster/points"])
def test_a_scan_that_is_named_wins(named):
    assert used(ouster(), **{"topics.scan": named}) == "/ouster/scan"


def test_a_flattened_scan_and_its_filtered_copy_give_way_to_the_cloud():
    others, clouds = ring_lidar()
    scans = [*map(lidar.flattened, clouds)]
    assert used(in_order(others, clouds, scans, renamed(scans, "/scan_filtered"))) == "/points"


def test_of_two_clouds_of_one_lidar_the_fuller_is_used():
    others, clouds = ring_lidar()
    thin = [lidar.changed(m, height=8)._replace(topic="/cropped") for m in clouds]
    rings = [lidar.top_ring(m, "/scan", "lidar") for m in clouds]
    assert used(in_order(others, thin, clouds, rings)) == "/points"


def test_a_separate_laser_is_kept_beside_the_cloud():
    fixed, scans = lidar.planar_laser()
    assert chosen(in_order([fixed], ouster(), scans)) == f"{POINTS},/ouster/scan,/scan"
    mapper = Mapper(load_settings())
    mapper.push_all(in_order([fixed], ouster(), scans)[:150])
    assert mapper.pipeline.report()["scan_topics"] == [POINTS, "/scan"]


def test_a_lidar_that_sees_the_same_walls_is_not_the_source_of_a_laser():
    fixed, scans = lidar.planar_laser()
    assert chosen(in_order([fixed], *ring_lidar(), scans)) == "/scan"


def test_a_depth_camera_beside_a_laser_is_only_glanced_at():
    class Counted(Replay):
        def messages(self, topics):
            for message in super().messages(topics):
                read[message.topic] += 1
                yield message

    (fixed, scans), (camera, clouds), read = lidar.planar_laser(), lidar.depth_camera(), Counter()
    report = map_recording(Counted(in_order([fixed, camera], scans, clouds))).report
    assert report["topics"]["scan"] == "/scan"
    assert read[clouds[0].topic] < 10


@pytest.mark.parametrize("fault", ["in a fixed frame", "planar"])
def test_a_cloud_that_is_no_lidars_own_never_replaces_a_scan(fault):
    others, clouds = ring_lidar()
    if fault == "planar":
        rings = [lidar.top_ring(m, "/scan", "lidar") for m in clouds]
        clouds = [lidar.moved(m, lambda x, y, z: (x, y, 0 * z)) for m in clouds]
    else:  # at the start, the robot is at the origin of that frame
        rings = [lidar.top_ring(m, "/scan", "base_link") for m in clouds]
        clouds = renamed(clouds, "/points", lambda _: "odom")
    assert chosen(in_order(others, clouds, rings)) == "/scan"


def test_a_cloud_that_begins_late_takes_the_scans_place():
    others, clouds = ring_lidar()
    result = map_recording(Replay(in_order(others, clouds[25:], map(lidar.flattened, clouds))))
    assert result.report["topics"]["scan"] == "/points"
    assert result.report["warnings"] == ["/points began late, and takes the place of /scan."]
    assert result.stamps.tolist() == [stamp_of(m.data) for m in clouds]
    assert position_errors(SIMULATION, result).max() < 0.05


def test_a_cloud_that_ends_before_its_scans_is_not_good():
    others, clouds = ring_lidar()
    result = map_recording(Replay(in_order(others, clouds[:20], map(lidar.flattened, clouds))))
    assert result.report["verdict"]["grade"] == "doubtful"
    assert "topics.scan=/scan" in result.report["verdict"]["reasons"][0]


def test_a_coarse_copy_of_a_fine_scan_in_another_frame_is_not_a_second_laser():
    fixed, scans = lidar.planar_laser()

    def coarse(message):
        scan = message.data
        bearings = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        points = 0.1 + np.where(np.isfinite(scan.ranges), scan.ranges, np.nan) * np.exp(
            1j * bearings
        )
        return lidar.binned(message, "/z", "base_link", np.angle(points), np.abs(points), 90)

    assert used(in_order([fixed], scans, map(coarse, scans))) == "/scan"


def test_the_lidars_own_imu_is_preferred_and_another_robots_never_taken():
    held = ouster()
    samples, odometry = only("/ouster/imu", held), [m for m in held if m.type == ODOMETRY]
    assert chosen(in_order(held, renamed(samples, "/imu")), Role.IMU) == "/ouster/imu"
    own = [m for m in held if m.topic != "/ouster/imu"]
    theirs = renamed(samples, "/b/imu") + renamed(odometry, "/b/odom")
    assert chosen(in_order(own, theirs), Role.IMU) is None
