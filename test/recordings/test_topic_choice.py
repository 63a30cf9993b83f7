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


def test_all_lasers_are_chosen_and_the_usual_name_is_first():
    topics = [(name, LASER_SCAN) for name in ("/rear", "/scan", "/front")]
    assert chosen(*topics) == (["/scan,/front,/rear"], [])


def test_of_two_robots_one_is_mapped_and_the_other_named():
    topics = [
        (f"/{robot}/{name}", kind)
        for robot in "ab"
        for name, kind in (("scan", LASER_SCAN), ("odom", ODOMETRY))
    ]
    names, warnings = chosen(*topics)
    assert names == ["/a/scan", "/a/odom"]
    assert "/b/scan" in warnings[0]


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
