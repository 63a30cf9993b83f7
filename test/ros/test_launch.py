"""Each launch file, built by colcon and started by the real `ros2 launch`."""

import re
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

pytest.importorskip("ros2launch", reason="ros2 launch is not on PyPI: source a ROS 2 install")

from ament_index_python import get_packages_with_prefixes
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.srv import GetParameters
from tf2_msgs.msg import TFMessage

from sweep_core.maps import OCCUPIED
from sweep_slam import message_builders as builders
from sweep_slam.messages import TRANSFORMS, Message
from sweep_slam.simulation.catalogue import build_simulation, demo_scenario
from test.support.live import first_messages, links, room

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    pytest.importorskip("colcon_ros", reason="no colcon")
    folder = tmp_path_factory.mktemp("workspace")
    clutter = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "out", "build", "install")
    shutil.copytree(ROOT, folder / "src" / "sweep_slam", ignore=clutter)
    subprocess.run(
        [sys.executable, "-m", "colcon", "build"], cwd=folder, check=True, stdout=subprocess.DEVNULL
    )
    # The installed sources keep their times, so what was compiled for the checkout serves.
    installed = next(folder.glob("install/sweep_slam/**/sweep_core")).parent
    for kernel in ROOT.glob("[!.]*/**/__pycache__/*.nb[ic]"):
        target = installed / kernel.relative_to(ROOT)
        if target.parent.parent.is_dir():
            target.parent.mkdir(exist_ok=True)
            shutil.copy(kernel, target)
    return folder


@pytest.fixture
def launch(workspace, start, tmp_path):
    def launched(file, *arguments, ready=True):
        script = (
            f'source "{workspace}/install/setup.bash" && exec ros2 launch --noninteractive "$@"'
        )
        named = [file] if isinstance(file, Path) else ["sweep_slam", f"{file}.launch.py"]
        process = start(["bash", "-c", script, "bash", *named, *arguments], cwd=tmp_path)
        return process.wait_for_log("Ready to map.") if ready else process

    return launched


def wait_for_a_map(probe, topic="/map"):
    grids = probe.listen(OccupancyGrid, topic, latched=True)
    probe.wait_for(lambda: grids and OCCUPIED in grids[-1].data)


@pytest.mark.parametrize(
    ("file", "backend", "scenario", "robot"),
    [
        ("slam", "hector", "room", None),
        ("turtlebot3", "fastslam", "room", None),
        ("hokuyo", "hector", "room", "hokuyo"),
        ("k2pi", "rolam", None, None),
    ],
)
def test_it_publishes_a_map_and_saves_on_ctrl_c(
    launch, probe, tmp_path, file, backend, scenario, robot
):
    process = launch(file, f"backend:={backend}", "output_folder:=saved", "set:=node.max_lag=3600")
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    topic = "/scan" if scenario else "/radar/polar"
    simulation = build_simulation(scenario or demo_scenario(backend), robot)
    heard = [topic, "/tf_static"] if file == "k2pi" else None
    probe.feed(first_messages(simulation, 20, heard, topic), poses)
    wait_for_a_map(probe)
    assert process.interrupt() == 0
    assert "process has finished cleanly" in process.log
    assert (tmp_path / "saved" / "map.pgm").exists()


def test_the_explorer_maps_a_simulated_robot(launch, probe):
    launch("explore", "sim:=true")
    wait_for_a_map(probe)


def test_a_namespace_and_a_drivers_launch_file_are_honoured(launch, probe, tmp_path):
    driver = tmp_path / "driver.launch.py"
    driver.write_text(
        "from launch import LaunchDescription, actions, substitutions\n"
        "def generate_launch_description():\n"
        "    said = ['driver in ', substitutions.LaunchConfiguration('ros_namespace')]\n"
        "    return LaunchDescription([actions.LogInfo(msg=said)])\n"
    )
    process = launch("turtlebot3", "namespace:=one", f"driver:={driver}", "set:=node.max_lag=3600")
    poses = probe.listen(PoseWithCovarianceStamped, "/one/pose")
    probe.feed([message._replace(topic=f"/one{message.topic}") for message in room(20)], poses)
    wait_for_a_map(probe, "/one/map")
    assert "driver in /one" in process.log


def test_replay_maps_a_bag_and_keeps_recorded_corrections_off_tf(launch, probe, tmp_path):
    bag = tmp_path / "room"
    subprocess.run(
        [sys.executable, "-m", "sweep_slam", "simulate", "room", "--out", bag], check=True
    )
    launch("replay", f"bag:={bag}", "rate:=4")
    wait_for_a_map(probe)

    edges = [("map", "old_odom"), ("base_footprint", "wheel")]
    placed = [builders.transform(1.0, *e, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)) for e in edges]
    recorded = Message("/recorded/tf", TRANSFORMS, 1.0, builders.build(TRANSFORMS, placed))
    tf = probe.listen(TFMessage, "/tf")
    probe.wait_for(lambda: probe.send(recorded) or links(tf, *edges[1]))
    assert not links(tf, *edges[0])


NAV2 = """\
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo
from launch.substitutions import LaunchConfiguration

def generate_launch_description():
    defaults = {{"params_file": "{file}", "robot": "rover", "rviz": "True", "namespace": "nav"}}
    return LaunchDescription([
        *(DeclareLaunchArgument(name, default_value=value) for name, value in defaults.items()),
        *(LogInfo(msg=[f"Nav2's {{name}} is ", LaunchConfiguration(name)]) for name in defaults),
    ])
"""


@pytest.mark.parametrize("passed", ["", "params_file", "slam_params_file"])
@pytest.mark.parametrize("ours_first", [True, False])
def test_no_argument_leaks_between_ours_and_a_file_with_nav2s(
    launch, probe, tmp_path, ours_first, passed
):
    theirs, mine = tmp_path / "nav2.yaml", tmp_path / "mine.yaml"
    theirs.write_text("amcl: {ros__parameters: {max_particles: 2000}}")
    mine.write_text("map.resolution: 0.1")
    (tmp_path / "nav2.launch.py").write_text(NAV2.format(file=theirs))
    ours = '<include file="$(find-pkg-share sweep_slam)/launch/turtlebot3.launch.py">'
    ours += f'<arg name="{passed}" value="{mine}"/></include>' if passed else "</include>"
    parts = [ours, f'<include file="{tmp_path}/nav2.launch.py"/>']
    parent = tmp_path / "robot.launch.xml"
    parent.write_text(f"<launch>{''.join(parts if ours_first else parts[::-1])}</launch>")

    process = launch(parent, "backend:=otf_lines")
    for said in (f"params_file is {theirs}", "robot is rover", "rviz is True", "namespace is nav"):
        assert f"Nav2's {said}\n" in process.log
    asked = ["map.resolution", "robot"]
    values = probe.call(GetParameters, "/otf_line_slam/get_parameters", names=asked).values
    assert (values[0].double_value, values[1].string_value) == (
        0.1 if passed else 0.05,
        "waffle_pi",
    )


NESTING = """\
from launch import LaunchDescription
from launch.actions import *
from launch.event_handlers import OnProcessExit

def generate_launch_description():
    ours = IncludeLaunchDescription("{ours}", launch_arguments=[("map_frame", "floor")])
    first = ExecuteProcess(cmd=["true"])
    nav2s = DeclareLaunchArgument("params_file", default_value="{theirs}")
    return LaunchDescription([nav2s, {nested}])
"""


@pytest.mark.parametrize(
    "nested",
    [
        "ours",
        "GroupAction([ours])",
        "TimerAction(period=0.1, actions=[ours])",
        "OpaqueFunction(function=lambda _: [ours])",
        "RegisterEventHandler(OnProcessExit(target_action=first, on_exit=[ours])), first",
    ],
)
def test_our_arguments_arrive_however_our_file_is_included(
    launch, probe, workspace, tmp_path, nested
):
    theirs, parent = tmp_path / "nav2.yaml", tmp_path / "robot.launch.py"
    theirs.write_text("amcl: {ros__parameters: {max_particles: 2000}}")
    ours = next(workspace.glob("install/**/slam.launch.py"))
    parent.write_text(NESTING.format(ours=ours, theirs=theirs, nested=nested))
    process = launch(parent, "robot:=burger")
    asked = ["frames.map", "robot"]
    values = probe.call(GetParameters, "/hector_mapping/get_parameters", names=asked).values
    assert [value.string_value for value in values] == ["floor", "burger"]
    assert "Not using params_file" in process.log


def test_two_simulated_robots_do_not_meet_in_tf(launch, probe, tmp_path):
    file = "$(find-pkg-share sweep_slam)/launch/explore.launch.py"
    robots = [
        f'<include file="{file}"><arg name="sim" value="true"/><arg name="world" value="room"/>'
        f'<arg name="namespace" value="{name}"/></include>'
        for name in ("one", "two")
    ]
    (tmp_path / "fleet.launch.xml").write_text(f"<launch>{''.join(robots)}</launch>")
    process = launch(tmp_path / "fleet.launch.xml")

    def edges(messages):
        return {(t.header.frame_id, t.child_frame_id) for m in messages for t in m.transforms}

    def tree(name):
        frames = ["map", "odom", "base_footprint"]
        pairs = [*pairwise(frames), (frames[2], "base_link"), (frames[2], "base_scan")]
        return {(f"{name}/{parent}", f"{name}/{child}") for parent, child in pairs}

    for prefix, expected in {"": tree("one") | tree("two"), "/one": tree("one")}.items():
        moving = probe.listen(TFMessage, f"{prefix}/tf")
        fixed = probe.listen(TFMessage, f"{prefix}/tf_static", latched=True)
        probe.wait_for(lambda: edges(moving + fixed) >= expected, timeout=600)  # noqa: B023
        assert edges(moving + fixed) == expected
    for name in ("one", "two"):
        wait_for_a_map(probe, f"/{name}/map")
    assert "Another node" not in process.log and "no transform" not in process.log


@pytest.mark.parametrize(
    ("file", "arguments", "cause"),
    [
        ("turtlebot3", ["driver:=needy.launch.py"], "environment variable NO_SUCH_MODEL"),
        ("turtlebot3", ["driver:=broken.launch.py"], "no_such_driver"),
        ("turtlebot3", ["driver:=true"], "turtlebot3_bringup"),
        ("hokuyo", ["driver:=true"], "Install the package urg_node"),
        ("slam", ["rviz:=true"], "Install the package rviz2"),
        ("replay", [], "bag"),
    ],
)
def test_nothing_starts_if_a_part_cannot(launch, tmp_path, file, arguments, cause):
    if cause.split()[-1] in get_packages_with_prefixes():
        pytest.skip("that package is installed")
    bodies = {
        "needy": "os.environ['NO_SUCH_MODEL']",
        "broken": "Node(package='no_such_driver', executable='driver')",
    }
    for name, body in bodies.items():
        (tmp_path / f"{name}.launch.py").write_text(
            "import os\nfrom launch import LaunchDescription\nfrom launch_ros.actions import Node\n"
            f"def generate_launch_description():\n    return LaunchDescription([{body}])\n"
        )
    process = launch(file, *arguments, ready=False)
    assert process.wait() == 1
    assert cause in process.log and "process started" not in process.log


def test_a_driver_that_takes_a_namespace_is_given_it(launch, tmp_path):
    (tmp_path / "bringup.launch.xml").write_text(
        '<launch><arg name="namespace" default=""/>'
        '<push-ros-namespace namespace="$(var namespace)"/>'
        '<log message="frames of $(var namespace) in $(var ros_namespace)."/></launch>'
    )
    process = launch("turtlebot3", "namespace:=one", "driver:=bringup.launch.xml")
    assert "frames of one in /one." in process.log


def test_a_node_saves_and_ends_when_its_launch_is_killed(launch, probe, processes, tmp_path):
    process = launch("slam", "output_folder:=saved", "set:=node.max_lag=3600")
    probe.feed(room(20), probe.listen(PoseWithCovarianceStamped, "pose"))
    processes.remove(process)
    process.popen.kill()
    process.wait()
    probe.wait_for((tmp_path / "saved" / "run.json").exists)
    probe.wait_for(lambda: not probe.count_publishers("/pose"))


def manuals_launches():
    """The mapping command of the TurtleBot3 page, and what its table says to add."""
    page = (ROOT / "docs/turtlebot3.md").read_text()
    command = re.search(r"^ros2 launch sweep_slam turtlebot3.launch.py (.*)", page, re.MULTILINE)
    rows = re.findall(r"^\|.*?\| `(\w+:=[^`]*)`", page, re.MULTILINE)
    return command[1].replace("rviz:=true", "").split(), [r for r in rows if r != "driver:=true"]


def test_the_manuals_command_works_with_each_row_of_its_table(launch, probe, tmp_path):
    command, rows = manuals_launches()
    assert len(rows) >= 6
    poses, lab = probe.listen(PoseWithCovarianceStamped, "pose"), tmp_path / "maps/lab"
    for row in ["set:=node.max_lag=3600", *rows]:
        words = [word.replace("$HOME", str(tmp_path)) for word in (*command, row)]
        process = launch("turtlebot3", *words)
        if not lab.exists():
            probe.feed(room(20), poses)
        assert process.interrupt() == 0 and "process has finished cleanly" in process.log
        assert (lab / "map.yaml").exists()
