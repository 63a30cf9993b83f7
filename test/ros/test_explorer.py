"""The explorer and the simulator, as two processes over real DDS."""

import sys

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String
from std_srvs.srv import SetBool

from sweep_core.maps import FREE, OCCUPIED, Raster
from sweep_slam import load_settings
from sweep_slam.messages import stamp_of
from sweep_slam.outputs.map_server import write_map
from sweep_slam.ros.launch.explorer_plan import EXPLORE_ARGUMENTS, plan_explore
from sweep_slam.ros.qos import best_effort
from sweep_slam.simulation.lidar import LaserFailure
from test.support.live import parted, planar, room
from test.support.processes import Forked


def start_simulator(start, *settings):
    code = "from sweep_slam.ros.simulator_node import main; main()"
    words = [word for setting in settings for word in ("-p", setting)]
    return start([sys.executable, "-c", code, "--ros-args", *words], launcher=Forked)


def moves(command):
    twist = getattr(command, "twist", command)
    return bool(twist.linear.x or twist.angular.z)


def test_it_drives_when_asked_and_stops_when_the_scans_are_cut(start, start_node, probe):
    node = start_node("voronoi_explorer", {"robot": "waffle_pi"})
    start_simulator(start, "world:=bare_corridor").wait_for_log("Simulating")
    commands = probe.listen(TwistStamped, "/cmd_vel")
    truth = probe.listen(PoseStamped, "/true_pose")
    poses = probe.listen(PoseWithCovarianceStamped, "/pose")
    phases = probe.listen(String, "/exploration_status", latched=True)
    probe.wait_for(lambda: len(poses) > 3 and truth)
    probe.publisher("/goal_pose", "geometry_msgs/msg/PoseStamped").publish(PoseStamped())
    assert not commands

    assert probe.call(SetBool, "/explore", data=True).success
    probe.wait_for(lambda: planar(truth[-1])[0] > 1.6 and moves(commands[-1]))
    assert phases[-1].data == "exploring"

    probe.call(SetBool, "/cut_scans", data=True)
    probe.wait_for(lambda: not moves(commands[-1]))
    assert load_settings("voronoi").own.limits.scan_timeout < 0.4  # which is what stopped it
    stopped, ticks = len(commands), len(truth)
    probe.wait_for(lambda: len(truth) > ticks + 8)
    assert not any(map(moves, commands[stopped:]))

    probe.call(SetBool, "/cut_scans", data=False)
    probe.wait_for(lambda: moves(commands[-1]))
    probe.call(SetBool, "/explore", data=False)
    probe.wait_for(lambda: phases[-1].data == "idle" and not moves(commands[-1]))

    probe.call(SetBool, "/explore", data=True)
    probe.wait_for(lambda: moves(commands[-1]))
    assert node.interrupt() == 0
    probe.wait_for(lambda: not moves(commands[-1]))


@pytest.mark.parametrize(
    ("spelling", "half_width"), [("inf", np.pi), ("range_max", np.pi), ("0", 1.0), ("nan", 0.6)]
)
def test_a_failed_laser_zeroes_the_command_by_its_third_scan(
    start, start_node, probe, spelling, half_width
):
    told = {"robot": "waffle_pi", "node.explore.enabled": True, "topics.scan": "relayed"}
    node = start_node("voronoi_explorer", told)
    relayed, failure, failed = probe.create_publisher(LaserScan, "relayed", 5), [], []

    def relay(scan):
        if failure:
            failure[0].spoil(scan)
            failed.append(stamp_of(scan))
        relayed.publish(scan)

    probe.create_subscription(LaserScan, "scan", relay, best_effort(5))
    commands = probe.listen(TwistStamped, "/cmd_vel")
    poses = probe.listen(PoseWithCovarianceStamped, "/pose")
    start_simulator(start, "world:=bare_corridor")
    probe.wait_for(lambda: commands and commands[-1].twist.linear.x > 0.2, timeout=600)
    failure.append(LaserFailure(spelling, half_width))
    probe.wait_for(lambda: len(failed) > 2 and stamp_of(poses[-1]) > failed[1] + 0.1)
    before, scans = len(commands), len(failed)
    probe.wait_for(lambda: len(failed) > scans + 6)
    later = commands[before:]
    assert later and not moves(later[0])
    assert not any(command.twist.linear.x for command in later)
    probe.wait_for(lambda: "The laser gives no returns" in node.log or half_width < np.pi)


def test_only_explore_lets_a_lost_robot_drive_again(start_node, probe):
    node = start_node("voronoi_explorer", {"node.explore.enabled": True})
    poses = probe.listen(PoseWithCovarianceStamped, "/pose")
    commands = probe.listen(TwistStamped, "/cmd_vel")
    phases = probe.listen(String, "/exploration_status", latched=True)
    goals = probe.publisher("/goal_pose", "geometry_msgs/msg/PoseStamped")
    before, rest = parted(room(90), 30)
    lost, after = parted(rest, 30)
    for scan in (message.data for message in rest if message.topic == "/scan"):
        scan.ranges[:] = 1.0 + 0.3 * np.cos(3 * np.linspace(0, 2 * np.pi, len(scan.ranges)))
        scan.ranges += np.random.default_rng(scan.header.stamp.nanosec).normal(0, 0.003, 360)
    probe.feed(before, poses)
    probe.wait_for(lambda: probe.count_publishers("/cmd_vel"))
    probe.feed(lost, poses)
    probe.wait_for(lambda: phases and phases[-1].data == "lost")
    probe.wait_for(lambda: goals.publish(PoseStamped()) or "A goal is ignored" in node.log)
    stopped = len(commands)
    probe.feed(parted(after, 15)[0], poses)
    assert phases[-1].data == "lost" and not any(map(moves, commands[stopped:]))
    assert probe.call(SetBool, "/explore", data=True).success
    probe.feed(parted(after, 15)[1], poses)
    probe.wait_for(lambda: phases[-1].data != "lost")


def test_a_robot_that_takes_twist_explores_and_then_goes_to_a_goal(
    start, start_node, probe, tmp_path
):
    settings = {"node.explore.enabled": True, "node.output_folder": tmp_path / "out"}
    start_node("voronoi_explorer", settings)
    write_closet(tmp_path / "closet.yaml")
    start_simulator(
        start, f"world:={tmp_path}/closet.yaml", "start:=[1.0,1.0,0.0]", "stamped:=false"
    )
    commands, truth = probe.listen(Twist, "/cmd_vel"), probe.listen(PoseStamped, "/true_pose")
    phases = probe.listen(String, "/exploration_status", latched=True)
    goals = probe.publisher("/goal_pose", "geometry_msgs/msg/PoseStamped")
    probe.wait_for(lambda: phases and phases[-1].data == "complete", timeout=600)
    probe.wait_for((tmp_path / "out" / "topology.json").exists)
    goal = PoseStamped()
    goal.header.frame_id, goal.pose.position.x = "map", 0.8
    goals.publish(goal)
    probe.wait_for(lambda: phases[-1].data == "arrived")
    assert any(map(moves, commands))
    assert planar(truth[-1])[:2] == pytest.approx([1.8, 1.0], abs=0.2)


def write_closet(path):
    cells = np.pad(np.full((36, 50), FREE, dtype=np.int8), 2, constant_values=OCCUPIED)
    write_map(path, Raster(cells, 0.05, np.zeros(3)))


def test_the_simulator_refuses_an_unknown_world(start):
    simulator = start_simulator(start, "world:=nowhere")
    assert simulator.wait() == 2
    assert "neither a map's YAML file nor a scenario" in simulator.log


def test_the_launch_file_drives_a_simulated_robot_on_a_topic_of_its_own():
    defaults = {name: argument.default for name, argument in EXPLORE_ARGUMENTS.items()}
    real, simulated = plan_explore(defaults), plan_explore({**defaults, "sim": "true"})
    assert real.mapper.parameters["node.explore.enabled"] and not real.beside
    (robot,) = simulated.beside
    topic = simulated.mapper.parameters["node.explore.command_topic"]
    assert robot.executable == "sweep_simulator"
    assert dict(robot.remappings)["cmd_vel"] == topic != "cmd_vel"
