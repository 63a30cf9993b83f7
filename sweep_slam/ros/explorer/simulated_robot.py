"""A simulated robot on ROS topics, in real time."""

import time
from collections.abc import Callable
from typing import Any

import rclpy
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import LaserScan
from std_srvs.srv import SetBool
from tf2_msgs.msg import TFMessage

from sweep_core.errors import InputError
from sweep_slam.message_builders import yaw_quaternion
from sweep_slam.messages import Message
from sweep_slam.ros import qos
from sweep_slam.ros.conversions import time_message
from sweep_slam.ros.explorer.parameters import SimulatorParameters
from sweep_slam.ros.playback.copying import to_ros
from sweep_slam.settings import load_block, load_settings
from sweep_slam.simulation.arenas import find_arena
from sweep_slam.simulation.closed_loop import DrivenRobot
from sweep_slam.simulation.robots import find_robot


class SimulatedRobot(Node):
    """Takes `cmd_vel`, and gives `scan`, `odom`, `/tf_static` and `true_pose`.

    Like a TurtleBot3 it holds the last command for ever. The service `cut_scans` mutes its laser.
    """

    def __init__(self) -> None:
        super().__init__("sweep_simulator", automatically_declare_parameters_from_overrides=True)
        given = {name: p.value for name, p in self.get_parameters_by_prefix("").items()}
        own = {name: value for name, value in given.items() if not _belongs_to_ros(name)}
        told = load_block(SimulatorParameters, own, "")
        if len(told.start) not in (0, 3):
            raise InputError(f"start cannot be {list(told.start)}. Give x, y and yaw.")
        vehicle = find_robot(told.robot)
        profile: Any = load_settings("voronoi", robot=told.robot).own
        arena = find_arena(told.world, told.robot, told.seed, told.start or None, profile.body)
        DrivenRobot(arena, vehicle, told.seed, 0.0).advance(0.0, 0.0)  # compiles, off the clock
        prefix = f"{self.get_namespace()}/".lstrip("/")
        self._robot = DrivenRobot(arena, vehicle, told.seed, time.time(), prefix)
        self._began, self._period = time.monotonic(), vehicle.lidar.period
        self._twist, self._scanning = Twist(), True
        self._topics = {
            "/scan": self.create_publisher(LaserScan, "scan", qos.best_effort(5)),
            "/odom": self.create_publisher(Odometry, "odom", 20),
            "/tf_static": self.create_publisher(TFMessage, "/tf_static", qos.LATCHED),
        }
        self._truth = self.create_publisher(PoseStamped, "true_pose", 10)
        self.create_subscription(TwistStamped if told.stamped else Twist, "cmd_vel", self._take, 1)
        self.create_service(SetBool, "cut_scans", self._cut)
        self._publish(self._robot.mount())
        self.get_logger().info(f"Simulating {told.robot} in {arena.name}.")

    def run(self, stopping: Callable[[], bool]) -> None:
        """Simulate each turn of the laser as it ends, until `stopping` says so."""
        while not stopping():
            wait = self._began + self._robot.time + self._period - time.monotonic()
            rclpy.spin_once(self, timeout_sec=max(wait, 0.0))
            if wait <= 0:
                self._step()

    def _step(self) -> None:
        arrived = self._robot.advance(self._twist.linear.x, self._twist.angular.z)
        for message in arrived:
            if self._scanning or message.topic != "/scan":
                self._publish(message)
        truth, (x, y, yaw) = PoseStamped(), self._robot.pose.tolist()
        truth.header.stamp, truth.header.frame_id = time_message(arrived[-1].arrival), "world"
        truth.pose.position.x, truth.pose.position.y = x, y
        truth.pose.orientation.z, truth.pose.orientation.w = yaw_quaternion(yaw)[2:]
        self._truth.publish(truth)

    def _publish(self, message: Message) -> None:
        publisher = self._topics[message.topic]
        publisher.publish(to_ros(message.data, publisher.msg_type))

    def _take(self, message: Any) -> None:
        self._twist = getattr(message, "twist", message)

    def _cut(self, request: Any, response: Any) -> Any:
        self._scanning, response.success = not request.data, True
        return response


def _belongs_to_ros(parameter: str) -> bool:
    return parameter.startswith(("use_sim_time", "start_type_description_service", "qos_overrides"))
