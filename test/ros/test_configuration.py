"""How a node's parameters are settled. It needs no ROS."""

import pytest

from sweep_slam import InputError, load_settings
from sweep_slam.ros.parameters.configuration import configure
from sweep_slam.ros.parameters.hector_names import RENAMED
from sweep_slam.ros.parameters.node_parameters import NodeParameters, OriginalTopicParameters
from sweep_slam.settings import declared


def from_file(tmp_path, text, node="/hector_mapping", backend="hector", **given):
    file = tmp_path / "parameters.yaml"
    file.write_text(text)
    return configure({"params_file": str(file), **given}, node, backend)


def test_ros_parameters_outrank_the_file_which_outranks_the_profile(tmp_path):
    text = "robot: hokuyo\nscan: {min_range: 0.3, clear_range: 2}\nnode: {map_period: 5}"
    told = from_file(tmp_path, text, **{"scan.clear_range": "3", "node.initial_pose": "1,2,0.5"})
    scan = told.settings.shared.scan
    assert (scan.max_range, scan.min_range, scan.clear_range) == (30, 0.3, 3)
    assert (told.node.map_period, told.node.initial_pose) == (5, (1, 2, 0.5))


FLEET = """
/**: {ros__parameters: {scan: {max_range: 5}, map.resolution: 0.5}}
/one/hector_mapping: {ros__parameters: {map.resolution: 0.1}}
two: {hector_mapping: {ros__parameters: {map.resolution: 0.2}}}
amcl: {ros__parameters: {max_particles: 2000}}
"""


@pytest.mark.parametrize(
    ("node", "resolution"),
    [
        ("/one/hector_mapping", 0.1),
        ("/two/hector_mapping", 0.2),
        ("/two/fastslam_lines", 0.2),
        ("/three/hector_mapping", 0.5),
    ],
)
def test_each_robot_takes_its_own_section_of_a_ros_file(tmp_path, node, resolution):
    shared = from_file(tmp_path, FLEET, node).settings.shared
    assert (shared.map.resolution, shared.scan.max_range) == (resolution, 5)


def test_a_file_for_other_nodes_alone_is_refused(tmp_path):
    with pytest.raises(InputError, match="for /amcl, but none for /hector_mapping"):
        from_file(tmp_path, "amcl: {ros__parameters: {max_particles: 2000}}")


def test_the_section_of_another_executable_is_passed_over(tmp_path):
    told = from_file(tmp_path, "node: {explore: {enabled: true}, seed: 3}", backend="fastslam")
    assert (told.settings.backend.name, told.node.seed) == ("fastslam", 3)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"node.map_perod": 1.0}, "Did you mean 'node.map_period'"),
        ({"node.initial_pose": [1.0, 2.0]}, "three numbers"),
        ({"node.max_lag": -1.0}, "node.max_lag cannot be"),
        ({"backend": "gmapping"}, "no back end 'gmapping'"),
    ],
)
def test_a_mistake_is_named(given, complaint):
    with pytest.raises(InputError, match=complaint):
        configure(given, "/hector_mapping", "hector")


def test_each_original_name_stands_for_a_declared_parameter():
    own = [*declared(NodeParameters, "node."), *declared(OriginalTopicParameters, "node.original.")]
    assert {*RENAMED.values()} <= {*load_settings().values(), *dict(own)}


def test_the_original_way_to_say_that_there_is_no_odometry_carries_over():
    given = {"base_frame": "base_link", "odom_frame": "/base_link", "map_start_x": 0.5}
    told = configure(given, "/hector_mapping", "hector")
    shared = told.settings.shared
    assert (shared.odometry.enabled, shared.frames.odometry) == (False, "")
    assert told.remarks == ["map_start_x has no effect: the map grows as far as the robot drives."]


def test_a_replayed_recording_names_its_own_topics(data):
    bag = data / "bags" / "ist_pioneer_urg_corridor.bag"
    told = configure({"node.recording": str(bag)}, "/hector_mapping", "hector")
    assert told.settings.shared.topics.odometry == "/pose"
