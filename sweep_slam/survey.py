"""Looks through a recording for what `sweep-slam info` says of it."""

import math
import shlex
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_slam import messages
from sweep_slam.backends import DEFAULT_BACKEND
from sweep_slam.messages import Message, Role, frame_name, stamp_of
from sweep_slam.offline import map_recording
from sweep_slam.recordings.recording import Recording, Topic
from sweep_slam.recordings.topic_choice import candidates, sweep_options, sweep_role, with_sources

_RADAR_BACKEND, _CAMERA_BACKEND = "radar_fmt", "fastslam"
# Laser scans are read to the end. Of the other known types, this many messages are enough.
_SAMPLE_SIZES = {
    **{kind: 10 for kinds in messages.TYPES_BY_ROLE.values() for kind in kinds},
    **dict.fromkeys((messages.LASER_SCAN, messages.MULTI_ECHO_SCAN)),
}
_TRANSFORMS_READ = 2000
_LASER_SWEEPS, _RADAR_SWEEPS = 3000, 4
_LONG_PAUSE = 2.0  # seconds, and at least ten periods


@dataclass
class TopicSummary:
    """One row of the table of topics. What cannot be told is None or empty."""

    name: str
    type: str
    messages: int | None
    rate_hz: float | None = None
    frame: str = ""
    role: str = ""
    """What a run would use it for."""
    sensor: str = ""
    """A laser's beams, field of view and range, in words."""


@dataclass
class Survey:
    """What a recording holds, what is wrong with it, and how to map it."""

    path: str
    format: str
    duration_s: float | None
    topics: list[TopicSummary] = field(default_factory=list)
    frames: dict[str, str] = field(default_factory=dict)
    """The parent of each frame in TF."""
    problems: list[str] = field(default_factory=list)
    calibration: dict[str, Any] = field(default_factory=dict)
    """The parameters that a run would find for itself."""
    commands: list[str] = field(default_factory=list)
    """One for each topic that the sweeps could be on."""


def survey_recording(recording: Recording) -> Survey:
    """Read the laser scans, and the start of the other topics."""
    survey = Survey(str(recording.path), recording.format, recording.duration)
    survey.topics = [_summary(recording, topic, survey) for topic in recording.topics]
    for summary in survey.topics:
        if survey.duration_s and (summary.messages or 0) > 1 and "static" not in summary.name:
            summary.rate_hz = summary.rate_hz or (summary.messages or 0) / survey.duration_s
    survey.frames = dict(_frame_parents(recording))
    role = sweep_role(recording.topics)
    options = sweep_options(recording.topics, role)
    try:
        _try_mapping(recording, role, options[0] if options else "", survey)
    except InputError as error:
        survey.problems.append(str(error))
    survey.problems = list(dict.fromkeys(recording.warnings + survey.problems))
    command = f"sweep-slam run {shlex.quote(survey.path)}"
    command += f" --backend {_RADAR_BACKEND}" if role is Role.RADAR else ""
    if role is Role.SCAN and options[1:]:  # the scans alone, once named, would be used as they are
        options = [",".join(with_sources(recording, names.split(","))) for names in options]
    survey.commands = [
        f"{command} --set {shlex.quote(f'topics.{role.value}={name}')}" if options[1:] else command
        for name in options
    ]
    return survey


def _summary(recording: Recording, topic: Topic, survey: Survey) -> TopicSummary:
    summary = TopicSummary(topic.name, topic.type, topic.size)
    if topic.type not in _SAMPLE_SIZES or topic.size == 0:
        return summary
    most = _SAMPLE_SIZES[topic.type] if topic.size or topic.type != messages.ODOMETRY else None
    times, beams = [], _BeamTally()
    for message in islice(recording.messages([topic.name]), most):
        data = getattr(message.data, "b_scan_img", message.data)
        summary.frame = frame_name(data.header.frame_id)
        times.append((message.arrival, stamp_of(data)))
        if hasattr(data, "ranges"):
            beams.add(data)
        elif topic.type == messages.POINT_CLOUD:
            names = " ".join(field.name for field in data.fields)
            summary.sensor = f"{data.height * data.width:,} points with the fields {names}"
    if len(times) > 1 and (span := float(np.ptp(np.array(times)[:, 0]))) > 0:
        if most is None or not survey.duration_s:
            summary.rate_hz = (len(times) - 1) / span
        if most is None and recording.duration is None:
            survey.duration_s = span
    if most is None and topic.size is None:
        summary.messages = len(times)
    if beams.counts:
        summary.sensor = beams.description()
        faults = [*_stamp_faults(np.array(times)[:, 1]), *beams.faults()]
        survey.problems += [f"{topic.name}: {fault}" for fault in faults]
    return summary


class _BeamTally:
    def __init__(self) -> None:
        self.counts: set[int] = set()
        self._beams = self._returns = 0
        self._field = self._farthest = 0.0

    def add(self, scan: Any) -> None:
        count = len(scan.ranges)
        ranges = scan.ranges
        if count and hasattr(ranges[0], "echoes"):
            ranges = np.array([beam.echoes[0] for beam in ranges if len(beam.echoes)])
        limit = scan.range_max if scan.range_max > 0 else math.inf
        returns = np.asarray(ranges)
        returns = returns[(returns > max(scan.range_min, 0)) & (returns < limit)]
        self.counts.add(count)
        self._beams, self._returns = self._beams + count, self._returns + len(returns)
        self._field = abs(scan.angle_increment) * count
        self._farthest = max(self._farthest, float(returns.max(initial=0)))

    def description(self) -> str:
        least, most = min(self.counts), max(self.counts)
        beams = f"{least} to {most}" if least < most else str(most)
        return (
            f"{beams} beams over {math.degrees(self._field):.0f}°, "
            f"{self._returns / max(self._beams, 1):.0%} with a return, "
            f"the farthest at {self._farthest:.1f} m"
        )

    def faults(self) -> Iterator[str]:
        if self._returns <= 0.2 * self._beams:
            yield "four beams in five, or more, have no return. Matching has little to go on."


def _stamp_faults(stamps: Array) -> Iterator[str]:
    steps = np.diff(stamps[stamps != 0])
    if zeros := np.count_nonzero(stamps == 0):
        yield f"the stamp is zero on {zeros:,} of its scans. Arrival times stand in."
    if repeats := np.count_nonzero(steps == 0):
        yield f"the stamp repeats on {repeats:,} of its scans. They keep their recorded order."
    if back := np.count_nonzero(steps < 0):
        yield f"the stamp steps back on {back:,} of its scans, by up to {-steps.min():.1f} s."
    if len(steps) and steps.max() > max(_LONG_PAUSE, 10 * np.median(steps)):
        yield f"the scans pause for up to {steps.max():.1f} s."


def _frame_parents(recording: Recording) -> Iterator[tuple[str, str]]:
    for topic in recording.topics:
        if topic.type == messages.TRANSFORMS:
            for message in islice(recording.messages([topic.name]), _TRANSFORMS_READ):
                for link in message.data.transforms:
                    yield frame_name(link.child_frame_id), frame_name(link.header.frame_id)


def _try_mapping(recording: Recording, role: Role, topic: str, survey: Survey) -> None:
    """Map the start of it, to learn what a run would use, warn of and correct."""
    overrides: dict[str, Any] = {"loop_closure.enabled": False}
    if role is Role.RADAR:
        overrides["topics.radar"] = topic
        backends, sweeps = [_RADAR_BACKEND], _RADAR_SWEEPS
    else:
        has_camera = all(candidates(recording.topics, r) for r in (Role.IMAGE, Role.CAMERA_INFO))
        backends, sweeps = [DEFAULT_BACKEND] + [_CAMERA_BACKEND] * has_camera, _LASER_SWEEPS
    for backend in backends:
        start = _Start(recording, topic.split(",")[0], sweeps)
        report = map_recording(start, backend, overrides=overrides).report
        survey.problems += report["warnings"]
        survey.calibration.update(report["calibration"])
        for summary in survey.topics:
            roles = (
                role for role, name in report["topics"].items() if summary.name in name.split(",")
            )
            summary.role = next(roles, summary.role)


class _Start(Recording):
    """A recording, up to so many messages of one topic."""

    def __init__(self, whole: Recording, topic: str, count: int) -> None:
        super().__init__(whole.path, whole.format)
        self.topics, self.implied = whole.topics, whole.implied
        self._whole, self._topic, self._count = whole, topic, count

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        left = self._count
        for message in self._whole.messages(topics):
            yield message
            left -= message.topic == self._topic and message.type != messages.RADAR_SECTOR
            if not left:
                return
