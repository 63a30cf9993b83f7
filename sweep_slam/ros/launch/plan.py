"""What each launch file takes and starts, as plain data.

`ros2 launch` runs on the system's Python, which may lack this package's libraries, so nothing
here imports more than the standard library and PyYAML.
"""

import math
import os
import shlex
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from sweep_core.errors import InputError
from sweep_slam.backends import DEFAULT_BACKEND, find_backend
from sweep_slam.messages import topic_names
from sweep_slam.profiles import config_folder, preset_path, profile_path
from sweep_slam.ros.parameters.hector_names import translate
from sweep_slam.ros.parameters.parameter_file import values_for_node
from sweep_slam.text_files import read_yaml

PACKAGE = "sweep_slam"
READY = "Ready to map."
"""What a node logs once it subscribes."""
RECORDED = "/recorded"
"""Where a replayed bag's topics go if they would fight the node's."""
LAUNCHER = "SWEEP_SLAM_LAUNCHER"
"""The environment variable that gives a node the process of its launch, which it outlives by no
more than it takes to save."""

_RADAR_EXECUTABLE = "radar_fmt_slam"
_CONTESTED = ("/tf", "/tf_static", "/map", "/map_metadata", "/map_updates", "/trajectory")
_JAZZY_METADATA = 9
_POSE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"

Values = Mapping[str, str]


class Argument(NamedTuple):
    """A launch argument. With no default it must be given."""

    default: str | None
    description: str
    parameter: str = ""
    """The node parameter that it sets, unless it is empty."""


@dataclass(frozen=True)
class RosNode:
    """A node to start."""

    package: str
    executable: str
    namespace: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)
    arguments: tuple[str, ...] = ()
    remappings: tuple[tuple[str, str], ...] = ()
    vital: bool = True
    """Whether its failure ends the launch."""


class Include(NamedTuple):
    """A launch file, in a package's `launch` folder or, with no package, at a path."""

    package: str
    file: str
    namespace: str = ""


class Program(NamedTuple):
    """A program, of a package or, with no package, on the PATH."""

    package: str
    words: tuple[str, ...]


@dataclass(frozen=True)
class Plan:
    """Everything that a launch starts."""

    mapper: RosNode
    beside: tuple[RosNode | Include, ...] = ()
    player: Program | None = None
    """Started once the mapper is `READY`, as its first run compiles for a while."""


SLAM_ARGUMENTS = {
    "backend": Argument("", "hector, otf_lines, fastslam, radar_fmt, rolam or voronoi.", "backend"),
    "robot": Argument("", "The profile of a robot or sensor.", "robot"),
    "preset": Argument("", "paper, for the method as it was published.", "preset"),
    "params_file": Argument("", "A plain or ros__parameters YAML file.", "params_file"),
    "slam_params_file": Argument("", "The same by slam_toolbox's name, which Nav2 does not use."),
    "set": Argument("", "Further parameters, as 'KEY=VALUE KEY=VALUE'."),
    "use_sim_time": Argument("false", "Take the time from /clock."),
    "namespace": Argument("", "The robot's namespace."),
    "rviz": Argument("false", "Start RViz: true, false or the path of a view."),
    "scan_topic": Argument(
        "", "Scans or point clouds, parted by commas; by default all.", "topics.scan"
    ),
    "radar_topic": Argument("", "Radar sweeps; by default radar/polar.", "topics.radar"),
    "odom_topic": Argument("", "Odometry; by default odom.", "topics.odometry"),
    "imu_topic": Argument("", "Inertial samples; by default imu.", "topics.imu"),
    "height_topic": Argument("", "A barometer or a downward range sensor.", "topics.height"),
    "image_topic": Argument("", "Camera images, raw or compressed.", "topics.image"),
    "camera_info_topic": Argument("", "The camera's calibration.", "topics.camera_info"),
    "map_frame": Argument("", "The frame of the map; by default map.", "frames.map"),
    "resume": Argument("", "A state.npz to go on mapping from.", "node.resume"),
    "localize": Argument("", "A map.yaml or state.npz to track in.", "node.localize"),
    "initial_pose": Argument("", "Rough X,Y,YAW of the start in that map.", "node.initial_pose"),
    "output_folder": Argument("", "Where results are saved.", "node.output_folder"),
    "autosave_period": Argument("", "Seconds between saves.", "node.autosave_period"),
}


def _arguments(added: dict[str, Argument], **defaults: str) -> dict[str, Argument]:
    changed = {name: SLAM_ARGUMENTS[name]._replace(default=v) for name, v in defaults.items()}
    return added | SLAM_ARGUMENTS | changed


_DRIVER = Argument("false", "Start the sensor's driver: true, false or the path of a launch file.")
TURTLEBOT3_ARGUMENTS = _arguments({"driver": _DRIVER})
HOKUYO_ARGUMENTS = _arguments(
    {
        "driver": _DRIVER,
        "serial_port": Argument("/dev/ttyACM0", "Where the driver finds a USB laser."),
        "ip_address": Argument("", "Where it finds an Ethernet laser instead."),
    }
)
K2PI_ARGUMENTS = _arguments(
    {"driver": Argument("false", "The path of a launch file that starts the radar's driver.")}
)
REPLAY_ARGUMENTS = _arguments(
    {
        "bag": Argument(None, "A ROS 1 or 2 bag, a CARMEN log or a radar folder."),
        "rate": Argument("1.0", "How many times faster than recorded."),
        "loop": Argument("false", "Start over at the end."),
        "player": Argument("auto", "ros2, sweep-slam, or auto: ros2 where it can play the bag."),
    },
    use_sim_time="true",
)


def plan_slam(
    values: Values, backend: str = DEFAULT_BACKEND, robot: str = "", map_frame: str = ""
) -> Plan:
    """The node of the chosen back end, and RViz if asked for.

    The other arguments are the launch file's defaults, which a parameter file outranks.
    """
    values = {**values, "params_file": values["slam_params_file"] or values["params_file"]}
    named = {a.parameter: values[name] for name, a in SLAM_ARGUMENTS.items() if a.parameter}
    given = {key: value for key, value in named.items() if value} | _assignments(values["set"])
    filed = _filed(given, values["namespace"], given.get("backend", backend))
    defaults = {"backend": backend, "robot": robot, "frames.map": map_frame}
    chosen = {key: given.get(key) or filed.get(key) or value for key, value in defaults.items()}
    executable = find_backend(chosen["backend"]).executable
    if chosen["robot"]:
        profile_path(chosen["robot"])
    if "preset" in given:
        preset_path(given["preset"], chosen["backend"])
    # Passed only when true, so that a parameter file can set it too.
    simulated = is_true("use_sim_time", values) or filed.get("use_sim_time", "").lower() == "true"
    clock = {"use_sim_time": True} if simulated else {}
    parameters = {key: value for key, value in chosen.items() if value} | given | clock
    mapper = RosNode(PACKAGE, executable, values["namespace"], parameters)
    return Plan(mapper, _rviz(values, mapper, given.get("topics.scan") or filed.get("topics.scan")))


def _filed(given: Values, namespace: str, backend: str) -> dict[str, str]:
    """What the parameter file holds. If it is wrong, the node says so."""
    name = _node_name(namespace, backend)
    if "params_file" in given:
        with suppress(InputError):
            values = values_for_node(Path(given["params_file"]).expanduser(), name)
            return {key: str(value) for key, value in translate(values).items()}
    return {}


def is_for_other_nodes(values: Values) -> bool:
    """Whether `params_file` is a sound file with no section for our node, as Nav2's is."""
    path = Path(values.get("params_file", "")).expanduser()
    name = _node_name(values.get("namespace", ""), values.get("backend") or DEFAULT_BACKEND)
    try:
        read_yaml(path)
    except InputError:
        return False  # the node says what is wrong with it
    try:
        values_for_node(path, name)
    except InputError:
        return True
    return False


def _node_name(namespace: str, backend: str) -> str:
    return "/" + "/".join(filter(None, [namespace.strip("/"), find_backend(backend).executable]))


def plan_turtlebot3(values: Values, prefixed_frames: bool = False) -> Plan:
    """The profile follows TURTLEBOT3_MODEL unless `robot` is given.

    The bringup puts its namespace before each frame on the shared /tf, so the map's gets it too.
    """
    model = "burger" if os.environ.get("TURTLEBOT3_MODEL") == "burger" else "waffle_pi"
    prefixed = prefixed_frames or _switch_or_file("driver", values) is True
    prefix = values["namespace"].strip("/") if prefixed else ""
    plan = plan_slam(values, robot=model, map_frame=prefix and f"{prefix}/map")
    return _with_driver(plan, values, Include("turtlebot3_bringup", "robot.launch.py"))


def plan_hokuyo(values: Values) -> Plan:
    """The driver is urg_node."""
    link = "ip_address" if values["ip_address"] else "serial_port"
    driver = RosNode("urg_node", "urg_node_driver", values["namespace"], {link: values[link]})
    return _with_driver(plan_slam(values, robot="hokuyo"), values, driver)


def plan_k2pi(values: Values) -> Plan:
    """No ROS driver for the K2Pi is known, so the user names theirs."""
    return _with_driver(plan_slam(values, backend="radar_fmt", robot="k2pi"), values, None)


def has_ros2_bag() -> bool:
    """Whether `ros2 bag play` is installed. It is a plug-in of `ros2`, which may lack it."""
    return bool(shutil.which("ros2") and entry_points(group="ros2bag.verb", name="play"))


def plan_replay(values: Values, ros2_bag: bool = True) -> Plan:
    """The node, told about the recording, and a player. `ros2_bag` says if that is installed."""
    bag = Path(values["bag"]).expanduser().absolute()
    if not bag.exists():
        raise InputError(f"There is no recording at {bag}. Check the path.")
    if values["player"] not in ("auto", "ros2", "sweep-slam"):
        raise InputError(f"player cannot be '{values['player']}'. Give auto, ros2 or sweep-slam.")
    if values["player"] == "ros2" and not ros2_bag:
        raise InputError("ros2 bag is not installed. Install ros2bag, or give player:=sweep-slam.")
    plan = plan_slam(values)
    options = ("--rate", _rate(values["rate"]), *(["--loop"] if is_true("loop", values) else []))
    topics = _topics_for_ros2(bag)
    if values["player"] == "ros2" or (values["player"] == "auto" and ros2_bag and topics):
        player = Program("", ("ros2", "bag", "play", str(bag), *options, *_ros2_options(topics)))
    else:
        player = Program(PACKAGE, ("sweep-slam", "play", str(bag), *options, "--wait"))
    parameters = plan.mapper.parameters | {"node.recording": str(bag)}
    return replace(plan, mapper=replace(plan.mapper, parameters=parameters), player=player)


def _topics_for_ros2(bag: Path) -> dict[str, str]:
    """The type of each topic, or nothing if `ros2 bag` cannot read the bag."""
    try:
        content = yaml.safe_load((bag / "metadata.yaml").read_bytes())
        information = content["rosbag2_bagfile_information"]
        distro, storage = os.environ.get("ROS_DISTRO"), information.get("storage_identifier")
        if distro in ("humble", "iron") and information.get("version", 0) >= _JAZZY_METADATA:
            return {}
        if distro == "humble" and storage == "mcap":  # whose plug-in is an extra there
            return {}
        listed = information["topics_with_message_count"]
        recorded = [entry["topic_metadata"] for entry in listed if entry["message_count"]]
        return {topic["name"]: topic["type"] for topic in recorded}
    except (OSError, yaml.YAMLError, KeyError, TypeError, AttributeError):
        return {}


def _ros2_options(topics: dict[str, str]) -> list[str]:
    contested = [*_CONTESTED, *(["/pose"] if topics.get("/pose") == _POSE_TYPE else [])]
    clock = [] if "/clock" in topics else ["--clock", "100"]  # a simulator's bag has its own
    aside = [f"{topic}:={RECORDED}{topic}" for topic in contested]
    return [*clock, "--delay", "2", "--disable-keyboard-controls", "--remap", *aside]


def _rviz(values: Values, mapper: RosNode, scan_topic: str | None) -> tuple[RosNode, ...]:
    choice, told = _switch_or_file("rviz", values), mapper.parameters
    if choice is False:
        return ()
    view = "radar.rviz" if mapper.executable == _RADAR_EXECUTABLE else "laser.rviz"
    arguments = ["-d", str(config_folder() / view if choice is True else choice)]
    arguments += ["-f", told["frames.map"]] if "frames.map" in told else []
    remappings = [
        ("scan", name) for name in topic_names(str(scan_topic or "").replace("'", ""))[:1]
    ]
    # In a namespace, the node sees to it that this robot's whole tree is on `tf` there.
    remappings += [("/tf", "tf"), ("/tf_static", "tf_static")] if mapper.namespace else []
    clock = {"use_sim_time": True} if "use_sim_time" in told else {}
    rviz = RosNode("rviz2", "rviz2", mapper.namespace, clock, tuple(arguments), tuple(remappings))
    return (replace(rviz, vital=False),)


def _with_driver(plan: Plan, values: Values, usual: RosNode | Include | None) -> Plan:
    choice = _switch_or_file("driver", values)
    if choice is False:
        return plan
    driver = usual if choice is True else Include("", str(choice))
    if driver is None:
        raise InputError("No driver is known for this sensor. Give driver:=PATH of a launch file.")
    if isinstance(driver, Include):
        driver = driver._replace(namespace=values["namespace"])
    return replace(plan, beside=(*plan.beside, driver))


def _switch_or_file(name: str, values: Values) -> bool | Path:
    path = Path(values[name]).expanduser()
    return path if path.is_file() else is_true(name, values, "true, false or a file that exists")


def is_true(name: str, values: Values, choices: str = "true or false") -> bool:
    """The value of an argument that is a switch."""
    word = values[name].lower()
    if word not in ("true", "1", "false", "0"):
        raise InputError(f"{name} cannot be '{values[name]}'. Give {choices}.")
    return word in ("true", "1")


def _rate(text: str) -> str:
    try:
        if 0 < float(text) < math.inf:
            return str(float(text))
    except ValueError:
        pass
    raise InputError(f"rate cannot be '{text}'. Give a number above 0, such as 2.")


def _assignments(text: str) -> dict[str, str]:
    try:
        pairs = [word.replace(":=", "=", 1).split("=", 1) for word in shlex.split(text)]
        return dict(pairs)
    except ValueError as error:
        raise InputError(f"set cannot be '{text}'. Write set:='KEY=VALUE KEY=VALUE'.") from error
