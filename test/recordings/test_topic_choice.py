from pathlib import Path

import pytest

from sweep_core.errors import InputError
from sweep_slam.messages import IMAGE, LASER_SCAN, ODOMETRY, Role
from sweep_slam.pipeline.parameters import TopicParameters
from sweep_slam.recordings.recording import Recording, Topic
from sweep_slam.recordings.topic_choice import choose_topics


class Listed(Recording):
    def __init__(self, topics):
        super().__init__(Path("run"), "bag")
        self.topics = [Topic(*topic) for topic in topics]

    def messages(self, topics):
        return iter(())


def chosen(*topics, **named):
    warnings, roles = [], [Role.SCAN, Role.ODOMETRY]
    found = choose_topics(Listed(topics), roles, TopicParameters(**named), warnings.append)
    return list(found.values()), warnings


def test_topics_are_found_by_type_and_silent_ones_do_not_count():
    topics = ("/lidar", LASER_SCAN, 5), ("/scan", LASER_SCAN, 0), ("/pose", ODOMETRY, 5)
    assert chosen(*topics) == (["/lidar", "/pose"], [])


def test_the_usual_name_settles_a_tie():
    assert chosen(("/stable_scan", LASER_SCAN), ("/scan", LASER_SCAN)) == (["/scan"], [])


def test_a_true_tie_gives_the_flags_to_paste():
    with pytest.raises(InputError, match=r"--set topics.scan=/front\n  --set topics.scan=/rear"):
        chosen(("/front", LASER_SCAN), ("/rear", LASER_SCAN))


def test_odometry_comes_from_the_scans_namespace():
    topics = [(f"/{robot}/scan", LASER_SCAN) for robot in ("tb1", "tb10")]
    topics += [(f"/{robot}/odom", ODOMETRY) for robot in ("tb1", "tb10")]
    names, warnings = chosen(*topics, scan="tb10/scan")
    assert names == ["/tb10/scan", "/tb10/odom"]
    assert "topics.odometry" in warnings[0]


def test_a_wrong_name_lists_the_right_ones():
    with pytest.raises(InputError, match=r"no scan topic '/laser'.*: /scan"):
        chosen(("/scan", LASER_SCAN), scan="/laser")


def test_radar_sweeps_point_to_a_radar_back_end():
    with pytest.raises(InputError, match="--backend radar_fmt"):
        chosen(("/Navtech/Polar", IMAGE))
