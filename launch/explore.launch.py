"""A robot that maps by itself: ros2 launch sweep_slam explore.launch.py sim:=true rviz:=true"""

from launch import LaunchDescription
from sweep_slam.ros.explorer_plan import EXPLORE_ARGUMENTS, plan_explore
from sweep_slam.ros.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe(EXPLORE_ARGUMENTS, plan_explore)
