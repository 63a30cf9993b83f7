"""Any back end on any robot: ros2 launch sweep_slam slam.launch.py backend:=hector rviz:=true"""

from launch import LaunchDescription
from sweep_slam.ros.launch.actions import describe
from sweep_slam.ros.launch.plan import SLAM_ARGUMENTS, plan_slam


def generate_launch_description() -> LaunchDescription:
    return describe(SLAM_ARGUMENTS, plan_slam)
