"""What the launch files decide. It needs no ROS."""

import json
import subprocess
import sys

import pytest

from sweep_slam import InputError
from sweep_slam.backends import backends
from sweep_slam.ros.launch import plan as launch_plan
from sweep_slam.ros.launch.plan import Include
from sweep_slam.ros.parameters.configuration import configure


def plan(file, **given):
    arguments = getattr(launch_plan, f"{file.upper()}_ARGUMENTS")
    assert given.keys() <= arguments.keys()
    values = {name: argument.default for name, argument in arguments.items()}
    return getattr(launch_plan, f"plan_{file}")(values | {k: str(v) for k, v in given.items()})


def settled(mapper):
    return configure(mapper.parameters, f"/{mapper.executable}", "unused")


@pytest.mark.parametrize("backend", backends())
def test_one_argument_swaps_the_back_end(backend):
    mapper = plan("turtlebot3", backend=backend).mapper
    assert mapper.executable == backends()[backend].executable
    assert settled(mapper).settings.backend.name == backend


def test_the_arguments_reach_the_node_as_parameters_that_it_takes():
    topics = {name: "a" for name in launch_plan.SLAM_ARGUMENTS if name.endswith("_topic")}
    saved = {"localize": "m.yaml", "initial_pose": "[1, 2, 3]", "autosave_period": 60}
    further = "map.resolution=0.1 'node.output_folder:=my maps'"
    started = plan("slam", **topics, **saved, set=further, namespace="r1", rviz=True, map_frame="m")
    told, (rviz,) = settled(started.mapper), started.beside
    assert {*told.settings.shared.topics.model_dump().values()} == {"a"}
    assert (told.node.localize, told.node.initial_pose) == ("m.yaml", (1, 2, 3))
    assert (told.node.output_folder, told.settings.shared.map.resolution) == ("my maps", 0.1)
    assert started.mapper.namespace == rviz.namespace == "r1"
    assert rviz.arguments[-2:] == ("-f", "m") and rviz.remappings[:2] == (
        ("scan", "a"),
        ("/tf", "tf"),
    )


def test_each_sensor_has_its_profile_and_a_driver_only_when_asked(monkeypatch):
    monkeypatch.setenv("TURTLEBOT3_MODEL", "burger")
    for file, robot in {"turtlebot3": "burger", "hokuyo": "hokuyo", "k2pi": "k2pi"}.items():
        assert settled(plan(file).mapper).robot == robot and not plan(file).beside
    assert plan("turtlebot3", driver=True).beside[0].package == "turtlebot3_bringup"
    (urg,) = plan("hokuyo", driver=True, ip_address="laser").beside
    assert (urg.package, urg.parameters) == ("urg_node", {"ip_address": "laser"})
    assert plan("k2pi", driver=__file__).beside == (Include("", __file__),)


@pytest.mark.parametrize("has_clock", [False, True])
def test_a_ros_2_bag_goes_to_ros2_bag_play_with_its_map_and_tf_aside(tmp_path, has_clock):
    topic = f"{{name: {'/clock' if has_clock else '/scan'}, type: any}}"
    listed = f"topics_with_message_count: [{{topic_metadata: {topic}, message_count: 9}}]"
    (tmp_path / "metadata.yaml").write_text(f"rosbag2_bagfile_information: {{{listed}}}")
    started = plan("replay", bag=tmp_path, rate=2)
    words = started.player.words
    assert words[:6] == ("ros2", "bag", "play", str(tmp_path), "--rate", "2.0")
    assert {"/map:=/recorded/map", "/tf:=/recorded/tf"} <= {*words}
    assert ("--clock" in words) != has_clock
    assert started.mapper.parameters["use_sim_time"] is True
    assert started.mapper.parameters["node.recording"] == str(tmp_path)


@pytest.mark.parametrize(
    ("distro", "version", "storage", "player"),
    [
        ("humble", 5, "sqlite3", "ros2"),
        ("humble", 5, "mcap", "sweep-slam"),
        ("humble", 9, "sqlite3", "sweep-slam"),
        ("jazzy", 9, "mcap", "ros2"),
    ],
)
def test_our_player_takes_a_bag_that_the_distro_cannot_read(
    tmp_path, monkeypatch, distro, version, storage, player
):
    topics = [{"topic_metadata": {"name": "/scan", "type": "any"}, "message_count": 9}]
    known = {"version": version, "storage_identifier": storage, "topics_with_message_count": topics}
    (tmp_path / "metadata.yaml").write_text(json.dumps({"rosbag2_bagfile_information": known}))
    monkeypatch.setenv("ROS_DISTRO", distro)
    assert plan("replay", bag=tmp_path).player.words[0] == player


def test_our_player_takes_a_ros_2_bag_where_ros2_bag_is_not_installed(tmp_path):
    topics = [{"topic_metadata": {"name": "/scan", "type": "any"}, "message_count": 9}]
    known = {"rosbag2_bagfile_information": {"topics_with_message_count": topics}}
    (tmp_path / "metadata.yaml").write_text(json.dumps(known))
    values = {name: argument.default for name, argument in launch_plan.REPLAY_ARGUMENTS.items()}
    values["bag"] = str(tmp_path)
    assert launch_plan.plan_replay(values).player.words[0] == "ros2"
    assert launch_plan.plan_replay(values, ros2_bag=False).player.words[0] == "sweep-slam"
    with pytest.raises(InputError, match="ros2 bag is not installed"):
        launch_plan.plan_replay(values | {"player": "ros2"}, ros2_bag=False)


def test_ros2_bag_is_installed_if_ros2_has_its_plug_in(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(tmp_path)])
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "ros2").touch(0o755)
    assert not launch_plan.has_ros2_bag()
    (plug_in := tmp_path / "site/ros2bag-1.dist-info").mkdir(parents=True)
    (plug_in / "entry_points.txt").write_text("[ros2bag.verb]\nplay = ros2bag.verb.play:PlayVerb")
    sys.path.append(str(plug_in.parent))
    assert launch_plan.has_ros2_bag()
    (tmp_path / "ros2").unlink()
    assert not launch_plan.has_ros2_bag()


@pytest.mark.parametrize(
    ("text", "is_foreign"),
    [
        ("amcl: {ros__parameters: {max_particles: 2000}}", True),
        ("/one/hector_mapping: {ros__parameters: {map.resolution: 0.1}}", False),
        ("map.resolution: 0.1", False),
        ("map.resolution: [", False),
    ],
)
def test_only_a_sound_file_without_our_section_is_another_nodes(tmp_path, text, is_foreign):
    (tmp_path / "p.yaml").write_text(text)
    values = {"params_file": str(tmp_path / "p.yaml"), "namespace": "one"}
    assert launch_plan.is_for_other_nodes(values) == is_foreign


@pytest.mark.parametrize("argument", ["params_file", "slam_params_file"])
@pytest.mark.parametrize("file", ["slam", "turtlebot3", "hokuyo", "k2pi"])
def test_only_an_argument_that_was_given_outranks_the_file(tmp_path, file, argument):
    path = tmp_path / "mine.yaml"
    path.write_text("backend: fastslam\nrobot: burger\nmap_frame: floor\n")
    started = plan(file, **{argument: path}, rviz=True)
    told = settled(started.mapper)
    assert (started.mapper.executable, told.settings.backend.name) == ("fastslam_lines", "fastslam")
    assert (told.robot, started.beside[0].arguments[-1]) == ("burger", "floor")
    told = settled(plan(file, **{argument: path}, backend="voronoi", robot="hokuyo").mapper)
    assert (told.settings.backend.name, told.robot) == ("voronoi", "hokuyo")


def test_a_turtlebot3_that_is_brought_up_in_a_namespace_has_its_own_map_frame():
    started = plan("turtlebot3", driver=True, namespace="one")
    assert settled(started.mapper).settings.shared.frames.map == "one/map"
    assert settled(plan("turtlebot3", namespace="one").mapper).settings.shared.frames.map == "map"


def test_any_other_recording_goes_to_our_player(tmp_path):
    words = plan("replay", bag=tmp_path, loop=True).player.words
    assert words[:3] == ("sweep-slam", "play", str(tmp_path)) and "--loop" in words


@pytest.mark.parametrize(
    ("file", "given", "complaint"),
    [
        ("slam", {"backend": "karto"}, "Choose one of: hector"),
        ("slam", {"preset": "papers"}, "no preset 'papers'"),
        ("slam", {"robot": "waffle"}, "no robot profile 'waffle'"),
        ("slam", {"rviz": "maybe"}, "true, false or a file"),
        ("slam", {"set": "map.resolution"}, "KEY=VALUE"),
        ("k2pi", {"driver": True}, "No driver is known"),
        ("replay", {"bag": "missing.bag"}, "There is no recording"),
        ("replay", {"bag": ".", "rate": "nan"}, "rate cannot be"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(file, given, complaint):
    with pytest.raises(InputError, match=complaint):
        plan(file, **given)


def test_planning_needs_none_of_the_libraries_that_the_system_python_lacks():
    code = "import sys, sweep_slam.ros.launch.plan; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "rosbags", "rclpy"} & {*loaded}


def test_the_preset_reaches_the_node():
    told = settled(plan("slam", backend="fastslam", preset="paper").mapper)
    assert (told.preset, told.settings.own.proposal) == ("paper", "motion")
