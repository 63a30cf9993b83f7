"""A robot that maps by itself: ros2 launch sweep_slam explore.launch.py sim:=true rviz:=true"""

from launch import LaunchDescription
from sweep_slam.ros.launch.actions import describe
from sweep_slam.ros.launch.explorer_plan import EXPLORE_ARGUMENTS, plan_explore


def generate_launch_description() -> LaunchDescription:
    return describe(EXPLORE_ARGUMENTS, plan_explore)
