"""Finds the topic for each role by its type, and asks only where it truly cannot tell."""

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from sweep_core.errors import InputError
from sweep_core.measurements import Scan
from sweep_slam import messages
from sweep_slam.messages import Role, robot_namespace, scan_preference, topic_names
from sweep_slam.pipeline.cloud_trial import CloudTrial
from sweep_slam.pipeline.malformed import MalformedError
from sweep_slam.pipeline.parameters import SharedParameters, TopicParameters
from sweep_slam.pipeline.pipeline import Pipeline
from sweep_slam.recordings.recording import Recording, Topic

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
            chosen[role] = ",".join(
                with_sources(recording, _one_robots(recording.topics, options, warn))
            )
        elif role is roles[0]:
            chosen[role] = _only_sweeps(recording, role)
        elif options and (role is not Role.CAMERA_INFO or Role.IMAGE in chosen):
            neighbour = chosen[Role.IMAGE if role is Role.CAMERA_INFO else roles[0]].split(",")[0]
            if topic := _beside(recording.topics, options, neighbour, role, warn):
                chosen[role] = topic
    return chosen


def with_sources(recording: Recording, scans: list[str]) -> list[str]:
    """One robot's `scans`, and the clouds that they are made from, by a few messages of each."""
    kinds = {topic.name: topic.type for topic in recording.topics if topic.size != 0}
    clouds = [
        name
        for name, kind in kinds.items()
        if kind == messages.POINT_CLOUD and name not in scans and messages.is_sensor_cloud(name)
        if messages.is_same_robot(name, scans[0], kinds)
    ]
    if not clouds or kinds[scans[0]] == messages.POINT_CLOUD:
        return scans
    pipeline = Pipeline(SharedParameters(), (Scan,), lambda _: None)
    trial = CloudTrial(pipeline)
    for message in recording.with_transforms(scans + clouds):
        if message.type == messages.TRANSFORMS:
            for transform in message.data.transforms:
                pipeline.frames.tree.add(transform)
            continue
        if message.topic in scans:
            with suppress(MalformedError):
                pipeline.lasers.assemble(message.topic, message.type, message.data)
        elif trial.is_open(message.topic):
            trial.passes(message)
        if pipeline.lasers.has_heard(scans) and not any(map(trial.is_open, clouds)):
            break
    return trial.with_sources(scans)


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
    usual = [
        name for name in options if name.rpartition("/")[2].lower() in messages.USUAL_NAMES[role]
    ]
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


def _beside(
    topics: list[Topic], options: list[str], neighbour: str, role: Role, warn: Callable[[str], None]
) -> str:
    """The one of `options` that goes with the topic `neighbour`. Empty if none does."""
    own = options
    if role is Role.IMU:
        kinds = {topic.name: topic.type for topic in topics}
        own = [name for name in options if messages.is_same_robot(name, neighbour, kinds)]
    if not own:
        warn(f"Another robot's IMU is left out: {', '.join(options)}. Set topics.imu to use it.")
        return ""
    chosen = messages.likeliest(own, neighbour, role)
    if len(options) > 1 and role is not Role.CAMERA_INFO:
        warn(
            f"Of {', '.join(options)}, {chosen} is used. Set topics.{role.value} to choose another."
        )
    return chosen
