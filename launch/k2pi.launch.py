"""A K2Pi radar: ros2 launch sweep_slam k2pi.launch.py backend:=rolam rviz:=true"""

from launch import LaunchDescription
from sweep_slam.ros.launch.actions import describe
from sweep_slam.ros.launch.plan import K2PI_ARGUMENTS, plan_k2pi


def generate_launch_description() -> LaunchDescription:
    return describe(K2PI_ARGUMENTS, plan_k2pi)
