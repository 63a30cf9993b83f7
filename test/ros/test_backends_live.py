"""Every back end in the table, as a node, on its own demo."""

from collections import Counter

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from sweep_core.maps import OCCUPIED
from sweep_slam import Mapper, load_settings
from sweep_slam.backends import backends
from sweep_slam.messages import IMU, Role, stamp_of
from sweep_slam.recordings.topic_choice import choose_topics
from sweep_slam.ros.launch.plan import SLAM_ARGUMENTS, plan_slam
from sweep_slam.simulation.catalogue import build_simulation, demo_scenario
from sweep_slam.simulation.simulation import EPOCH
from test.support.live import first_messages, links, planar

DISPLAY_TYPES = {
    "SetGoal": "geometry_msgs/msg/PoseStamped",
    "Map": "nav_msgs/msg/OccupancyGrid",
    "LaserScan": "sensor_msgs/msg/LaserScan",
    "PointCloud2": "sensor_msgs/msg/PointCloud2",
    "Path": "nav_msgs/msg/Path",
    "PoseWithCovariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "MarkerArray": "visualization_msgs/msg/MarkerArray",
    "SetInitialPose": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


def demo_input(backend, scenario):
    """A simulation, its first messages for this back end, and what an offline run makes of them."""
    simulation = build_simulation(scenario)
    settings = load_settings(backend, robot=simulation.profile, implied=simulation.implied)
    mapper = Mapper(settings)
    roles = mapper.pipeline.roles
    topics = choose_topics(simulation, roles, settings.shared.topics, print)
    transforms = [topic.name for topic in simulation.topics if topic.name.startswith("/tf")]
    sweeps = 15 if roles[0] is Role.RADAR else 100
    messages = first_messages(simulation, sweeps, [*topics.values(), *transforms], topics[roles[0]])
    tracked = [placed for message in messages for placed in mapper.push(message)] + mapper.flush()
    return simulation, messages, mapper.backend.map(), tracked[-1].estimate


def assert_the_view_is_served(probe, backend):
    """Each topic of the back end's RViz view has a peer of its type and of a compatible QoS."""
    values = {name: argument.default for name, argument in SLAM_ARGUMENTS.items()}
    (rviz,) = plan_slam({**values, "backend": backend, "rviz": "true"}).beside
    with open(rviz.arguments[1]) as file:
        view = yaml.safe_load(file)["Visualization Manager"]
    parts = [part for part in view["Displays"] + view["Tools"] if "Topic" in part]
    assert len(parts) >= 6
    for part in parts:
        if part["Class"].endswith("SetGoal") and backend != "voronoi":
            continue  # it is for Nav2
        topic, is_tool = part["Topic"], part in view["Tools"]
        find = (
            probe.get_subscriptions_info_by_topic if is_tool else probe.get_publishers_info_by_topic
        )
        (peer,) = probe.wait_for(lambda: find(topic["Value"]))  # noqa: B023
        assert peer.topic_type == DISPLAY_TYPES[part["Class"].partition("/")[2]], part["Name"]
        viewer = (
            topic["Reliability Policy"] == "Reliable",
            topic["Durability Policy"] != "Volatile",
        )
        other = (
            peer.qos_profile.reliability == ReliabilityPolicy.RELIABLE,
            peer.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL,
        )
        offered, asked = (viewer, other) if is_tool else (other, viewer)
        assert all(np.greater_equal(offered, asked)), topic


@pytest.mark.parametrize("backend", backends())
def test_a_node_gives_what_the_offline_run_does_and_shows_it_in_rviz(start_node, probe, backend):
    simulation, messages, mapped, estimate = demo_input(backend, demo_scenario(backend))
    parameters = {"backend": backend, "robot": simulation.profile or "", **simulation.implied}
    node = start_node(backends()[backend].executable, parameters)
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    velocities = probe.listen(TwistWithCovarianceStamped, "velocity")
    grids, mosaics = (probe.listen(OccupancyGrid, name, latched=True) for name in ("map", "mosaic"))
    drawings = probe.listen(MarkerArray, "markers", latched=True)
    probe.feed(messages, poses)

    travelled = np.hypot(*estimate.pose[:2])
    assert np.hypot(*(planar(poses[-1]) - estimate.pose)[:2]) < 0.05 + 0.01 * travelled
    probe.wait_for(lambda: grids and OCCUPIED in grids[-1].data)
    if estimate.twist is not None:
        probe.wait_for(lambda: velocities and stamp_of(velocities[-1]) == stamp_of(poses[-1]))
        twist = velocities[-1].twist
        assert twist.twist.linear.x == pytest.approx(estimate.twist[0], abs=0.1, rel=0.05)
        assert twist.covariance[0] > 0
    if mapped.draw_mosaic is not None:
        probe.wait_for(lambda: mosaics and max(mosaics[-1].data) > 20)

    probe.wait_for(lambda: drawings and drawings[-1].markers[0].header == poses[-1].header)
    drawn = Counter({marker.ns: len(marker.points) for marker in drawings[-1].markers})
    assert bool(drawn["lines"]) == bool(mapped.segments)
    assert bool(drawn["landmarks"]) == bool(drawn["landmark_ellipses"]) == bool(mapped.markers)
    assert bool(drawn["particles"]) == (mapped.particles is not None)
    assert bool(drawn["graph_nodes"]) == bool(mapped.graph and len(mapped.graph.nodes))
    assert_the_view_is_served(probe, backend)
    assert node.interrupt() == 0


def test_a_swaying_rig_gets_its_full_state_and_a_level_frame(start_node, probe):
    simulation, messages, _, _ = demo_input("hector", "handheld")
    start_node(parameters={"robot": simulation.profile or ""})
    poses, tf = probe.listen(PoseWithCovarianceStamped, "pose"), probe.listen(TFMessage, "/tf")
    states = probe.listen(Odometry, "state")
    probe.feed(messages, poses)
    last_sample = stamp_of([message for message in messages if message.type == IMU][-1].data)
    probe.wait_for(lambda: states and stamp_of(states[-1]) > last_sample - 1e-3)

    def turn(quaternion):
        return Rotation.from_quat([quaternion.x, quaternion.y, quaternion.z, quaternion.w])

    state = states[-1]
    attitude, base = turn(state.pose.pose.orientation), state.child_frame_id
    truth = Rotation.from_quat(simulation.truth(np.array([stamp_of(state)]))[0, 4:])
    assert stamp_of(state) > EPOCH and np.abs(truth.as_euler("xyz")[:2]).max() > 0.03
    assert attitude.as_euler("xyz")[:2] == pytest.approx(truth.as_euler("xyz")[:2], abs=0.03)
    assert np.all(np.diag(np.reshape(state.pose.covariance, (6, 6))) > 0)

    def newest(parent, child):
        found = links(tf, parent, child)
        return found and found[-1].header.stamp == state.header.stamp and found[-1].transform

    level = probe.wait_for(lambda: newest(base, "base_stabilized"))
    assert (attitude * turn(level.rotation)).apply([0, 0, 1]) == pytest.approx([0, 0, 1], abs=1e-6)
    carried = probe.wait_for(lambda: newest("odom", base))
    assert (attitude.inv() * turn(carried.rotation)).magnitude() < 1e-6
