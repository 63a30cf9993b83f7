"""Real nodes as processes of their own, and a probe that talks to them over DDS.

Each test has a DDS domain to itself, on this machine only. Tests wait on conditions, so that a
busy machine makes them slower and nothing else.
"""

import fcntl
import os
import subprocess
import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

import pytest
import yaml

from sweep_slam.messages import TYPES_BY_ROLE, Role
from test.support.processes import Forked, Process

HELD_SECONDS = 1.6
SWEEP_TYPES = (*TYPES_BY_ROLE[Role.SCAN], *TYPES_BY_ROLE[Role.RADAR])
# In turn, as what is left of one test's nodes may linger in its domain.
DOMAINS = cycle(range(20, 100))


def require_ros():
    """Skip where there is no ROS, except in CI."""
    if not os.environ.get("CI"):
        pytest.importorskip("tf2_msgs.msg", reason="no ROS: run scripts/test, or source one")


class ModuleThatMayNeedRos(pytest.Module):
    def collect(self):
        try:
            return super().collect()
        except self.CollectError:
            require_ros()
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return ModuleThatMayNeedRos.from_parent(parent, path=module_path)


@pytest.fixture
def ros_environment(tmp_path, monkeypatch):
    """Sets the environment for ROS, and gives the domain's number."""
    require_ros()
    for domain in islice(DOMAINS, 80):
        with Path(tempfile.gettempdir(), f"sweep-slam-domain-{domain}.lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
            monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
            if os.environ.get("ROS_DISTRO") == "humble":
                monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
            monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros_home"))
            monkeypatch.setenv("ROS_PYTHON_CHECK_FIELDS", "1")  # as Humble always does
            yield domain
            return
    pytest.fail("every DDS domain is taken")


@pytest.fixture
def processes():
    return []


@pytest.fixture
def start(ros_environment, processes, tmp_path):
    """Starts a command, and ends it after the test."""

    def started(command, **options):
        processes.append(Process(command, tmp_path / f"process-{len(processes)}.log", **options))
        return processes[-1]

    yield started
    for process in processes:
        process.close()


@pytest.fixture
def start_node(start, processes, tmp_path):
    """Starts a node executable, and waits until it is ready. By default it skips no sweep."""

    def started(executable="hector_mapping", parameters=(), namespace="", ready=True):
        values = {"node.max_lag": 3600.0, "node.map_period": 0.2, **dict(parameters)}
        values = {key: str(v) if isinstance(v, Path) else v for key, v in values.items()}
        file = tmp_path / f"process-{len(processes)}.yaml"
        file.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
        code = f"from sweep_slam.ros.executables import {executable}; {executable}()"
        arguments = ["--ros-args", "--params-file", file, "-r", f"__ns:=/{namespace.strip('/')}"]
        launcher = Forked if ready else subprocess.Popen  # else the start itself is under test
        process = start([sys.executable, "-c", code, *arguments], launcher=launcher)
        return process.wait_for_log("Ready to map.") if ready else process

    return started


class Probe:
    """The test's side of DDS. Whatever it lacks is looked up on its rclpy node."""

    def __init__(self, domain, processes):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=domain)
        self.node = rclpy.create_node("probe", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._processes = processes
        self._publishers = {}

    def __getattr__(self, name):
        return getattr(self.node, name)

    def close(self):
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()

    def wait_for(self, condition, timeout=60):
        """Receive until `condition()` is true, and give its value."""
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            assert time.monotonic() < deadline, "the condition never held"
            self._executor.spin_once(timeout_sec=0.01)
            crashed = [p for p in self._processes if p.popen.poll() not in (None, 0, 2)]
            assert not crashed, crashed[0].log
        return value

    def listen(self, kind, topic, latched=False):
        """A list that gathers a topic's messages while the probe waits."""
        from rclpy.qos import DurabilityPolicy, QoSProfile

        received = []
        kept = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        quality = QoSProfile(depth=5000, durability=kept)
        self.node.create_subscription(kind, topic, received.append, quality)
        return received

    def call(self, kind, service, **fields):
        """The response to a request."""
        client = self.node.create_client(kind, service)
        self.wait_for(client.service_is_ready)
        # Fast DDS drops a reply to a client that it has not matched yet. Ask again if that is safe.
        repeats, asked = kind.__module__.startswith("rcl_interfaces"), {}

        def answered():
            if (second := repeats * int(time.monotonic())) not in asked:
                asked[second] = client.call_async(kind.Request(**fields))
            return [future for future in asked.values() if future.done()]

        response = self.wait_for(answered)[0].result()
        self.node.destroy_client(client)
        return response

    def diagnostics(self, condition=lambda values: True):
        """The values, with `message`, of the next report that meets `condition`."""
        from diagnostic_msgs.msg import DiagnosticArray

        reports = []

        def note(array):
            for status in array.status:
                values = {pair.key: pair.value for pair in status.values}
                reports.append({"name": status.name, "message": status.message, **values})

        subscription = self.node.create_subscription(DiagnosticArray, "/diagnostics", note, 10)
        found = self.wait_for(lambda: next(filter(condition, reports), None))
        self.node.destroy_subscription(subscription)
        return found

    def publisher(self, topic, kind, best_effort=False):
        """The publisher of a topic. `kind` is a type's name."""
        from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

        from sweep_slam.ros.playback.copying import message_class

        if topic not in self._publishers:
            quality = QoSProfile(depth=1000)
            if topic.endswith("_static"):
                quality.durability = DurabilityPolicy.TRANSIENT_LOCAL
            elif best_effort:
                quality.reliability = ReliabilityPolicy.BEST_EFFORT
            self._publishers[topic] = self.node.create_publisher(
                message_class(kind), topic, quality
            )
        return self._publishers[topic]

    def connect(self, messages, node="", best_effort=False):
        """Make the publishers for `messages`, and wait until the node has found them."""
        topics = {message.topic: message.type for message in messages}
        fresh = [topic for topic in topics if topic not in self._publishers]
        publishers = [self.publisher(topic, topics[topic], best_effort) for topic in fresh]
        self.wait_for(lambda: all(p.get_subscription_count() for p in publishers))
        if fresh:  # endpoints are announced in order, so an answer shows that ours are known
            from rcl_interfaces.srv import GetParameters

            def services():
                names = [name for name, _ in self.node.get_service_names_and_types()]
                own = [name for name in names if name.endswith("/get_parameters")]
                return [name for name in own if name.startswith(node) and "/probe/" not in name]

            self.call(GetParameters, self.wait_for(services)[0], names=["backend"])

    def send(self, message):
        """Publish a recording's message."""
        from sweep_slam.ros.playback.copying import to_ros

        publisher = self.publisher(message.topic, message.type)
        publisher.publish(to_ros(message.data, publisher.msg_type))

    def feed(self, messages, poses, best_effort=False):
        """Publish as fast as the node answers on `poses`, until every sweep has its pose."""
        self.connect(messages, best_effort=best_effort)
        sweeps = [m for m in messages if m.type in SWEEP_TYPES and "camera" not in m.topic]
        # Just enough to get past the sweeps that a node holds at first. More could overflow it.
        ahead = 2 + sum(sweep.arrival < sweeps[0].arrival + HELD_SECONDS for sweep in sweeps)
        expected = len(poses)
        for message in messages:
            self.send(message)
            if message.topic == "/tf_static":
                time.sleep(0.3)  # or the sweeps, sent faster than real time, could overtake it
            if message.topic == sweeps[0].topic:
                expected += 1
                self.wait_for(lambda: len(poses) > expected - ahead)  # noqa: B023
        self.wait_for(lambda: len(poses) >= expected)


@pytest.fixture
def probe(ros_environment, processes):
    probe = Probe(ros_environment, processes)
    yield probe
    probe.close()
