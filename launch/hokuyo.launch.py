"""A Hokuyo UTM-30LX: ros2 launch sweep_slam hokuyo.launch.py driver:=true rviz:=true"""

from launch import LaunchDescription
from sweep_slam.ros.launch.actions import describe
from sweep_slam.ros.launch.plan import HOKUYO_ARGUMENTS, plan_hokuyo


def generate_launch_description() -> LaunchDescription:
    return describe(HOKUYO_ARGUMENTS, plan_hokuyo)
