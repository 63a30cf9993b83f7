"""Each launch file, built by colcon and started by the real `ros2 launch`."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("ros2launch", reason="ros2 launch is not on PyPI: source a ROS 2 install")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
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
    def launched(file, *arguments):
        script = (
            f'source "{workspace}/install/setup.bash" && exec ros2 launch --noninteractive "$@"'
        )
        command = ["bash", "-c", script, "bash", "sweep_slam", f"{file}.launch.py", *arguments]
        return start(command, cwd=tmp_path).wait_for_log("Ready to map.")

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
    has_ros2_bag = subprocess.run(["ros2", "bag", "-h"], capture_output=True).returncode == 0
    player = "auto" if has_ros2_bag else "sweep-slam"
    launch("replay", f"bag:={bag}", "rate:=4", f"player:={player}")
    wait_for_a_map(probe)

    edges = [("map", "old_odom"), ("base_footprint", "wheel")]
    placed = [builders.transform(1.0, *e, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)) for e in edges]
    recorded = Message("/recorded/tf", TRANSFORMS, 1.0, builders.build(TRANSFORMS, placed))
    tf = probe.listen(TFMessage, "/tf")
    probe.wait_for(lambda: probe.send(recorded) or links(tf, *edges[1]))
    assert not links(tf, *edges[0])
