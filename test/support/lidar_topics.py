"""A simulated 3D lidar on the topics and frames of Ouster's driver, and scans made of its cloud."""

import math
from functools import cache

import numpy as np

from sweep_slam import message_builders as builders
from sweep_slam.messages import IMU, LASER_SCAN, POINT_CLOUD, TRANSFORMS, Message, stamp_of
from sweep_slam.pipeline.sensors.point_clouds import read_cloud
from sweep_slam.simulation.carrying import Carry, Gait
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.imu import imu_message
from sweep_slam.simulation.simulation import EPOCH
from test.support.live import first_messages
from test.support.replay import changed, with_headers

SIMULATION = build_simulation("room", "ring_lidar")
MOUNT = np.array([0.1, 0.0, 0.5])
LIDAR_HEIGHT = 0.036  # above the foot of the housing


def in_order(*streams):
    return sorted((m for stream in streams for m in stream), key=lambda m: m.arrival)


def mount(parent, child, position, yaw=0.0):
    link = builders.transform(EPOCH, parent, child, position, builders.yaw_quaternion(yaw))
    return Message("/tf_static", TRANSFORMS, EPOCH, builders.build(TRANSFORMS, [link]))


@cache
def ring_lidar(sweeps=50):
    """Odometry and transforms; and the clouds, on /points in the frame `lidar`."""
    held = first_messages(SIMULATION, sweeps, sweep_topic="/points")
    return [m for m in held if m.type != POINT_CLOUD], [m for m in held if m.type == POINT_CLOUD]


def binned(cloud, topic, frame, bearings, ranges, beams):
    """The scan of the nearest range in each bin, which follows its cloud at once."""
    nearest, valid = np.full(beams, np.inf), np.isfinite(ranges)
    bins = ((bearings[valid] / math.tau + 0.5) * beams).astype(int) % beams
    np.minimum.at(nearest, bins, ranges[valid])
    scan = builders.laser_scan(
        stamp_of(cloud.data), frame, nearest, -math.pi, math.tau / beams, (0.1, 120.0)
    )
    return Message(topic, LASER_SCAN, cloud.arrival + 1e-4, scan)


def top_ring(cloud, topic="/ouster/scan", frame="os_lidar"):
    """Its ranges are along the slanting beams."""
    x, y, z = read_cloud(cloud.data).points[:, -cloud.data.width :]
    return binned(cloud, topic, frame, np.arctan2(y, x), np.sqrt(x * x + y * y + z * z), 512)


def flattened(cloud, topic="/scan"):
    """As pointcloud_to_laserscan makes it, in the base frame."""
    x, y, z = read_cloud(cloud.data).points + MOUNT.astype("f4")[:, None]
    ranges = np.where((z > 0.2) & (z < 1.0), np.hypot(x, y), np.nan)
    return binned(cloud, topic, "base_link", np.arctan2(y, x), ranges, 360)


def imu(topic, frame, until):
    """At 50 Hz, upright."""
    times = np.arange(0.0, until - EPOCH, 0.02)
    carry = Carry(SIMULATION.drive, Gait(height=0.0), np.random.default_rng(0))
    before, now, after = (carry.at(times + shift) for shift in (-0.02, 0.0, 0.02))
    forces = now[1].inv().apply((before[0] - 2 * now[0] + after[0]) / 0.02**2 + (0, 0, 9.81))
    readings = np.hstack([(before[1].inv() * after[1]).as_rotvec() / 0.04, forces])
    return [
        Message(topic, IMU, stamp + 0.002, imu_message(stamp, frame, reading))
        for stamp, reading in zip((EPOCH + times).tolist(), readings.tolist())
    ]


def ouster(cloud_frame="os_lidar"):
    """The driver's cloud may also be in `os_sensor`, which is lower and faces the other way."""
    others, clouds = ring_lidar()
    mounts = [
        mount("base_link", "os_sensor", MOUNT - (0, 0, LIDAR_HEIGHT), math.pi),
        mount("os_sensor", "os_lidar", (0, 0, LIDAR_HEIGHT), math.pi),
        mount("os_sensor", "os_imu", (0.006, -0.012, 0.008), math.pi),
    ]
    fixed = changed(mounts[0], transforms=[m.data.transforms[0] for m in mounts])
    points = [
        with_headers(m, frame=lambda _: cloud_frame)._replace(topic="/ouster/points")
        for m in clouds
    ]
    if cloud_frame == "os_sensor":
        points = [moved(m, lambda x, y, z: (-x, -y, z + LIDAR_HEIGHT)) for m in points]
    return in_order(
        [fixed],
        (m for m in others if m.topic != "/tf_static"),
        points,
        map(top_ring, clouds),
        imu("/ouster/imu", "os_imu", clouds[-1].arrival + 0.1),
    )


def moved(cloud, change):
    """With a function applied to its x, y and z."""
    data = cloud.data.data.reshape(-1, cloud.data.point_step).copy()
    points = np.array(change(*read_cloud(cloud.data).points), "f4")
    data[:, :12] = points.T.copy().view(np.uint8)
    return changed(cloud, data=data.ravel())


def planar_laser():
    """A separate laser's mount, and its scans on /scan."""
    held = first_messages(build_simulation("room", "hokuyo"), 200, ["/scan", "/tf_static"])
    return held[0], held[1::4]


def depth_camera():
    """Its mount, at the planar laser's very place, and its narrow clouds."""

    def ahead(x, y, z):
        return np.where(np.abs(y) < 0.8 * x, (x, y, z), np.nan)

    clouds = [with_headers(moved(m, ahead), frame=lambda _: "camera") for m in ring_lidar()[1]]
    topic = "/camera/depth/points"
    return mount("base_link", "camera", (0.1, 0, 0.3)), [m._replace(topic=topic) for m in clouds]
