"""Maps a recording live: ros2 launch sweep_slam replay.launch.py bag:=PATH rviz:=true"""

from functools import partial

from launch import LaunchDescription
from sweep_slam.ros.launch.actions import describe
from sweep_slam.ros.launch.plan import REPLAY_ARGUMENTS, has_ros2_bag, plan_replay


def generate_launch_description() -> LaunchDescription:
    return describe(REPLAY_ARGUMENTS, partial(plan_replay, ros2_bag=has_ros2_bag()))
