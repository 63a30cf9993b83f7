"""A node's CPU share, latency and memory, fed over DDS by this process. It needs ROS.

python -m benchmarks.live [rate|clouds|bags|hour]... [--backend NAME] [--seconds S] [--speed X]
"""

import argparse
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from nav_msgs.msg import Path as PathMessage
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message, serialize_message
from visualization_msgs.msg import MarkerArray

from benchmarks.harness import DATA, table
from sweep_core.geometry import between
from sweep_slam import map_recording, message_builders, open_recording
from sweep_slam.backends import find_backend
from sweep_slam.messages import LASER_SCAN, POINT_CLOUD, TRANSFORMS, Message, stamp_of
from sweep_slam.ros import qos
from sweep_slam.ros.launch.plan import READY
from sweep_slam.ros.playback.copying import message_class, to_ros
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import find_robot
from sweep_slam.simulation.scenarios.indoors import office_walls
from sweep_slam.simulation.simulation import EPOCH, Simulation, laser_simulation
from sweep_slam.simulation.world import WallWorld

OPENING = 2.0  # seconds at the start, in which scans are held until the frames are known
BAGS = ("tb3_lds01_loop.zip", "tb3_lds02_mcap", "tb3_lds02_lab", "tb3_lds02_no_tf")
BAG_SPEED = 5.0
HOUR, WINDOW = 3600.0, 600.0
DROPOUTS = {"/scan": (100, 3.0), "/odom": (200, 5.0), "/tf": (200, 5.0)}  # start and length...
DROPOUT_PERIOD = 300  # ...in each five minutes
JUMP_AT, JUMP = 1850.0, 86_400.0
LAP = [(10, 1), (10, 5.4), (1, 5.4), (1, 1)]

# An executor that this process spins would add its own delay to the figures. So messages wait in
# deep queues, and the time of a pose is the one at which the node's middleware sent it.
ARCHIVE = QoSProfile(depth=200_000)


class Bench:
    """A node, with the subscribers that RViz and Nav2 would be."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._node = node = rclpy.create_node("bench")
        self._publishers: dict = {}
        self.sent: dict[float, float] = {}
        """When each scan was published, by its stamp."""
        self._queues = {
            name: node.create_subscription(kind, name, print, ARCHIVE)
            for name, kind in {
                "pose": PoseWithCovarianceStamped,
                "state": Odometry,
                "/diagnostics": DiagnosticArray,
            }.items()
        }
        watched = {"map": OccupancyGrid, "trajectory": PathMessage, "markers": MarkerArray}
        for name, kind in watched.items():
            node.create_subscription(kind, name, print, qos.LATCHED)

    def prepare(self, messages: Iterable[Message]) -> list[tuple]:
        """Serialize beforehand, so that feeding takes little of the machine."""
        prepared = []
        for topic, kind, arrival, data in messages:
            if topic not in self._publishers:
                quality = qos.LATCHED if "static" in topic else 1000
                self._publishers[topic] = self._node.create_publisher(
                    message_class(kind), topic, quality
                )
            raw = serialize_message(to_ros(data, message_class(kind)))
            stamp = stamp_of(data) if kind in (LASER_SCAN, POINT_CLOUD) else None
            prepared.append((arrival - EPOCH, self._publishers[topic], raw, stamp))
        sweeps = next(publisher for _, publisher, _, stamp in prepared if stamp is not None)
        while not sweeps.get_subscription_count():
            time.sleep(0.1)
        time.sleep(2)  # for the other topics to be discovered
        return prepared

    def feed(self, prepared: list[tuple], speed: float = 1.0) -> float:
        """Publish at `speed` times the recorded pace. Returns the node's share of a core."""
        began, used = time.monotonic(), self._cpu_seconds()
        for arrival, publisher, raw, stamp in prepared:
            if (early := began + (arrival - prepared[0][0]) / speed - time.monotonic()) > 0:
                time.sleep(early)
            if stamp is not None:
                self.sent[stamp] = time.time()
            publisher.publish(raw)
        return (self._cpu_seconds() - used) / (time.monotonic() - began)

    def received(self, topic: str) -> Iterator[tuple]:
        """Each waiting message, with the time at which it was sent."""
        queue = self._queues[topic]
        while taken := queue.handle.take_message(queue.msg_type, True):
            yield deserialize_message(taken[0], queue.msg_type), taken[1]["source_timestamp"] * 1e-9

    def latencies(self, poses: list[tuple]) -> np.ndarray:
        """Milliseconds from publishing each scan to the publishing of its pose."""
        return 1e3 * np.array([at - self.sent[stamp_of(pose)] for pose, at in poses])

    def megabytes(self) -> float:
        """The node's resident memory."""
        pages = int(Path(f"/proc/{self._pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def _cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self._pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def running(backend: str, robot: str) -> Iterator[Bench]:
    """Start the back end's node with its default parameters."""
    executable = find_backend(backend).executable
    code = f"from sweep_slam.ros.executables import {executable}; {executable}()"
    arguments = ["--ros-args", "-p", f"backend:={backend}", "-p", f"robot:='{robot}'"]
    rclpy.init(args=[])
    with tempfile.NamedTemporaryFile() as log:
        node = subprocess.Popen([sys.executable, "-c", code, *arguments], stdout=log, stderr=log)
        try:
            while READY not in Path(log.name).read_text() and node.poll() is None:
                time.sleep(0.1)
            yield Bench(node.pid)
        finally:
            node.send_signal(signal.SIGINT)
            node.wait()
            rclpy.shutdown()
            print(Path(log.name).read_text(), file=sys.stderr)


def everything(simulation: Simulation) -> Iterator[Message]:
    return simulation.messages([topic.name for topic in simulation.topics])


def full_rate(backend: str, seconds: float) -> list[object]:
    """A handheld UTM-30LX and its IMU, in real time."""
    messages = [m for m in everything(build_simulation("handheld")) if m.arrival < EPOCH + seconds]
    with running(backend, "hokuyo") as bench:
        prepared = bench.prepare(messages)
        share, span = bench.feed(prepared), prepared[-1][0] - prepared[0][0]
        time.sleep(2)
        poses, states = list(bench.received("pose")), list(bench.received("state"))
        report = list(bench.received("/diagnostics"))[-1][0].status[0]
        others = next(int(v.value) for v in report.values if v.key == "others_lost_in_transport")
        late = bench.latencies([pair for pair in poses if stamp_of(pair[0]) > EPOCH + OPENING])
        drops = len(bench.sent) - len(poses) + others
        figures = [*np.percentile(late, [50, 99, 100]).tolist(), len(states) / (span - OPENING)]
        return [backend, len(bench.sent), drops, 100 * share, *figures]


def clouds(backend: str, seconds: float) -> list[object]:
    """30,000 points at 10 Hz, in real time."""
    robot = find_robot("ring_lidar")
    robot = replace(robot, lidar=replace(robot.lidar, beams=1875))
    drive = drive_through([(1, 1), *LAP * 2], robot.speed, robot.turn_rate)
    simulation = laser_simulation("laps", WallWorld(office_walls()), drive, robot, 0)
    with running(backend, "") as bench:
        early = takewhile(lambda message: message.arrival < EPOCH + seconds, everything(simulation))
        share = bench.feed(bench.prepare(early))
        time.sleep(2)
        poses = list(bench.received("pose"))
        late = bench.latencies([pair for pair in poses if stamp_of(pair[0]) > EPOCH + OPENING])
        drops = len(bench.sent) - len(poses)
        return [
            backend,
            len(bench.sent),
            drops,
            100 * share,
            *np.percentile(late, [50, 99]).tolist(),
        ]


def real_bag(backend: str, name: str) -> list[object]:
    """How far the node's last pose is from that of `sweep-slam run`."""
    bag = DATA / "bags" / name
    offline = map_recording(bag, backend)
    with open_recording(bag) as recording, running(backend, "") as bench:
        topics = [*offline.report["topics"].values(), "/tf", "/tf_static"]
        bench.feed(bench.prepare(recording.messages(topics)), BAG_SPEED)
        time.sleep(2)
        poses = [pose for pose, _ in bench.received("pose")]
        place = poses[-1].pose.pose.position
        distance = math.dist((place.x, place.y), offline.poses[-1, :2])
        return [name, len(bench.sent), len(bench.sent) - len(poses), distance]


def with_faults(messages: Iterable[Message]) -> Iterator[Message]:
    """Dropouts of the laser and of odometry, and a clock that is set ahead by a day."""
    for message in messages:
        elapsed = message.arrival - EPOCH
        start, length = DROPOUTS.get(message.topic, (0, 0))
        if 0 <= elapsed % DROPOUT_PERIOD - start < length:
            continue
        if elapsed > JUMP_AT and message.type == TRANSFORMS:
            transforms = [jumped(transform) for transform in message.data.transforms]
            yield message._replace(data=replace(message.data, transforms=transforms))
        else:
            yield message._replace(data=jumped(message.data)) if elapsed > JUMP_AT else message


def jumped(data):
    header = message_builders.header(stamp_of(data) + JUMP, data.header.frame_id)
    return replace(data, header=header)


def long_run(backend: str, speed: float) -> Iterator[list[object]]:
    """An hour of a TurtleBot3's laps of the office, in windows of ten minutes."""
    robot = find_robot("waffle_pi")
    drive = drive_through([(1, 1), *LAP * 36], robot.speed, robot.turn_rate)
    simulation = laser_simulation("laps", WallWorld(office_walls()), drive, robot, 0)
    with running(backend, "waffle_pi") as bench:
        prepared = bench.prepare(with_faults(everything(simulation)))
        for start in np.arange(0, HOUR, WINDOW):
            window = [entry for entry in prepared if start <= entry[0] < start + WINDOW]
            scans, share = sum(entry[3] is not None for entry in window), bench.feed(window, speed)
            time.sleep(0.5)
            poses = list(bench.received("pose"))
            late, last = bench.latencies(poses), poses[-1][0]
            when = stamp_of(last) - EPOCH
            truth = between(*drive.at(np.array([0.0, when - JUMP * (when > JUMP)])))
            place = last.pose.pose.position
            minutes = f"{start / 60:.0f}-{(start + WINDOW) / 60:.0f}"
            figures = [100 * share, *np.percentile(late, [50, 99]).tolist(), bench.megabytes()]
            yield [
                minutes,
                scans,
                scans - len(poses),
                *figures,
                math.dist((place.x, place.y), truth[:2]),
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        default=["rate", "clouds", "bags", "hour"],
        metavar="rate|clouds|bags|hour",
    )
    parser.add_argument("--backend", default="hector")
    parser.add_argument("--seconds", type=float, default=40.0, help="length of the first part")
    parser.add_argument("--speed", type=float, default=20.0, help="acceleration of the hour")
    options = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ.setdefault("ROS_DOMAIN_ID", "101")
    latency = ["Median ms", "99% ms"]
    if "rate" in options.parts:
        header = ["Back end", "Scans", "Drops", "CPU %", *latency, "Worst ms", "`state` Hz"]
        table(header, [full_rate(options.backend, options.seconds)])
    if "clouds" in options.parts:
        header = ["Back end", "Clouds", "Drops", "CPU %", *latency]
        table(header, [clouds(options.backend, options.seconds)])
    if "bags" in options.parts:
        header = ["Bag", "Scans", "Drops", "From the offline end, m"]
        table(header, (real_bag(options.backend, name) for name in BAGS))
    if "hour" in options.parts:
        header = ["Minutes", "Scans", "Drops", "CPU %", *latency, "MB", "Error m"]
        table(header, long_run(options.backend, options.speed))


if __name__ == "__main__":
    main()
