"""Finds the topic for each role by its type, and asks only where it truly cannot tell."""

import re
from collections import defaultdict
from collections.abc import Callable
from itertools import takewhile

from sweep_core.errors import InputError
from sweep_slam import messages
from sweep_slam.messages import Role, robot_namespace, scan_preference, topic_names
from sweep_slam.pipeline.parameters import TopicParameters
from sweep_slam.recordings.recording import Recording, Topic

_USUAL_NAMES = {
    Role.RADAR: ("polar", "b_scan_msg"),
    Role.ODOMETRY: ("odom", "pose"),
    Role.IMU: ("imu", "data", "data_raw"),
    Role.IMAGE: ("image_raw", "compressed", "image"),
}
_RADAR_WORDS = re.compile("radar|polar|navtech", re.IGNORECASE)
_NOT_PHOTOGRAPHS = re.compile("radar|polar|navtech|depth", re.IGNORECASE)


def choose_topics(
    recording: Recording, roles: list[Role], named: TopicParameters, warn: Callable[[str], None]
) -> dict[Role, str]:
    """A topic for the first role, and for each of the others that the recording can fill.

    The lasers may have several, parted by commas.
    """
    chosen: dict[Role, str] = {}
    for role in roles:
        options = [topic.name for topic in candidates(recording.topics, role)]
        if wanted := getattr(named, role.value):
            names = topic_names(wanted) if role is Role.SCAN else [wanted]
            chosen[role] = ",".join(_named(recording, role, name) for name in names)
        elif role is Role.SCAN and options:
            chosen[role] = ",".join(_one_robots(recording.topics, options, warn))
        elif role is roles[0]:
            chosen[role] = _only_sweeps(recording, role)
        elif options and (role is not Role.CAMERA_INFO or Role.IMAGE in chosen):
            neighbour = chosen[Role.IMAGE if role is Role.CAMERA_INFO else roles[0]].split(",")[0]
            chosen[role] = max(options, key=lambda name: _likeness(name, neighbour, role))
            if len(options) > 1 and role is not Role.CAMERA_INFO:
                warn(
                    f"Of {', '.join(options)}, {chosen[role]} is used. "
                    f"Set topics.{role.value} to choose another."
                )
    return chosen


def candidates(topics: list[Topic], role: Role) -> list[Topic]:
    """The topics that have messages of a type that suits `role`."""
    found = [t for t in topics if t.type in messages.TYPES_BY_ROLE[role] and t.size != 0]
    if role is Role.RADAR:
        return [
            t for t in found if t.type != messages.IMAGE or _RADAR_WORDS.search(t.name)
        ] or found
    if role is Role.SCAN:
        scans = [topic for topic in found if topic.type != messages.POINT_CLOUD]
        return scans or [topic for topic in found if messages.is_sensor_cloud(topic.name)]
    if role is Role.IMAGE:
        return [topic for topic in found if not _NOT_PHOTOGRAPHS.search(topic.name)]
    return found


def sweep_role(topics: list[Topic]) -> Role:
    """Radar if the topics hold radar sweeps and no laser scans; else laser."""
    radar = any(_RADAR_WORDS.search(t.name + t.type) for t in candidates(topics, Role.RADAR))
    return Role.RADAR if radar and not _has_scans(topics) else Role.SCAN


def _has_scans(topics: list[Topic]) -> bool:
    return any(topic.type != messages.POINT_CLOUD for topic in candidates(topics, Role.SCAN))


def sweep_options(topics: list[Topic], role: Role) -> list[str]:
    """The values of `topics.scan` or `topics.radar` to choose between: one for each robot."""
    options = [topic.name for topic in candidates(topics, role)]
    if role is Role.SCAN:
        return [",".join(lasers) for lasers in _by_robot(topics, options)]
    usual = [name for name in options if _leaf(name) in _USUAL_NAMES[role]]
    return usual if len(usual) == 1 else options


def _by_robot(topics: list[Topic], lasers: list[str]) -> list[list[str]]:
    kinds, robots = {topic.name: topic.type for topic in topics}, defaultdict(list)
    for name in sorted(lasers, key=scan_preference):
        robots[robot_namespace(name, kinds)].append(name)
    return list(robots.values())


def _one_robots(topics: list[Topic], lasers: list[str], warn: Callable[[str], None]) -> list[str]:
    own, *others = _by_robot(topics, lasers)
    if others:
        theirs = ", ".join(name for robot in others for name in robot)
        warn(f"Another robot's lasers are left out: {theirs}. Set topics.scan to map with those.")
    return own


def _named(recording: Recording, role: Role, wanted: str) -> str:
    types = messages.TYPES_BY_ROLE[role]
    options = [topic.name for topic in recording.topics if topic.type in types]
    for name in options:
        if name.strip("/") == wanted.strip("/"):
            return name
    raise InputError(
        f"{recording.path} has no {role.value} topic '{wanted}'. "
        f"Set topics.{role.value} to one that it has: {', '.join(options) or 'there is none'}."
    )


def _only_sweeps(recording: Recording, role: Role) -> str:
    options = sweep_options(recording.topics, role)
    if len(options) == 1:
        return options[0]
    if options:
        flags = "".join(f"\n  --set topics.{role.value}={name}" for name in options)
        raise InputError(f"{recording.path} has several {role.value} topics. Add one of:{flags}")
    if role is Role.SCAN and sweep_role(recording.topics) is Role.RADAR:
        remedy = "It seems to hold radar sweeps: add --backend radar_fmt."
    elif role is Role.RADAR and candidates(recording.topics, Role.SCAN):
        remedy = "It holds laser scans: choose a laser back end, or name them in topics.scan."
    else:
        names = ", ".join(topic.name for topic in recording.topics if topic.size != 0) or "none"
        remedy = f"Its topics are: {names}. Record the sensor's topic too."
    what = "laser scans or point clouds" if role is Role.SCAN else "radar sweeps"
    raise InputError(
        f"{recording.path} has no {what}. {remedy} {' '.join(recording.warnings)}".strip()
    )


def _likeness(name: str, neighbour: str, role: Role) -> tuple[int, bool, int]:
    """Prefer the neighbour's namespace, then a usual name, then a short one."""
    pairs = zip(name.strip("/").split("/")[:-1], neighbour.strip("/").split("/")[:-1])
    shared = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
    return shared, _leaf(name) in _USUAL_NAMES.get(role, ()), -len(name)


def _leaf(name: str) -> str:
    return name.rpartition("/")[2].lower()
