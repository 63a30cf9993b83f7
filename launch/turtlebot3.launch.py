"""A TurtleBot3: ros2 launch sweep_slam turtlebot3.launch.py backend:=fastslam rviz:=true"""

from launch import LaunchDescription
from sweep_slam.ros.launch.actions import describe
from sweep_slam.ros.launch.plan import TURTLEBOT3_ARGUMENTS, plan_turtlebot3


def generate_launch_description() -> LaunchDescription:
    return describe(TURTLEBOT3_ARGUMENTS, plan_turtlebot3)
