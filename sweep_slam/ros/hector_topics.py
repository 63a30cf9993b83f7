"""The topics of the original hector_mapping."""

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import String

from sweep_slam.mapper import Tracked
from sweep_slam.ros import qos
from sweep_slam.ros.conversions import placement, transform_message
from sweep_slam.ros.extension import Extension
from sweep_slam.ros.mapping_node import MappingNode
from sweep_slam.ros.parameters.node_parameters import OriginalTopicParameters
from sweep_slam.ros.publishers.pose_topics import velocity_message


class OriginalTopics(Extension):
    """Repeats each pose in the original's forms, and takes its `reset` command."""

    section = "original"
    parameter_class = OriginalTopicParameters

    def __init__(self, node: MappingNode, parameters: OriginalTopicParameters) -> None:
        super().__init__(node, parameters)
        self._update = node.create_publisher(PoseWithCovarianceStamped, parameters.pose_topic, 10)
        self._plain = node.create_publisher(PoseStamped, "slam_out_pose", 10)
        self._odometry = node.create_publisher(Odometry, "scanmatch_odom", 50)
        node.create_subscription(String, parameters.command_topic, self._obey, qos.best_effort(5))

    def on_tracked(self, tracked: Tracked) -> None:
        pose, base = self.node.poses.newest, self.node.mapper.pipeline.frames.base
        header, is_admitted = pose.header, self.node.gate.admits_estimate
        if self._update.get_subscription_count():
            self._update.publish(pose)
        if is_admitted and self._plain.get_subscription_count():
            self._plain.publish(PoseStamped(header=header, pose=pose.pose.pose))
        if self._odometry.get_subscription_count():
            twist = velocity_message(header.stamp, base, tracked.estimate).twist
            self._odometry.publish(
                Odometry(header=header, child_frame_id=base, pose=pose.pose, twist=twist)
            )
        if is_admitted and self.parameters.publish_matcher_frame:
            frame, placed = self.parameters.matcher_frame, placement(tracked.estimate.pose)
            self.node.broadcaster.send(
                [transform_message(header.stamp, header.frame_id, frame, placed)]
            )

    def _obey(self, command: String) -> None:
        if command.data.strip() == "reset":
            self.node.reset()
        else:
            self.node.warn(f"The command {command.data!r} is ignored: only 'reset' is known.")
