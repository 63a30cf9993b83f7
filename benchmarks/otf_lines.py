"""The figures of the `otf_lines` back end.

`python -m benchmarks.otf_lines [PART]...` runs the parts named: towns and hall.
With none, it runs all.
"""

import sys
from collections.abc import Collection, Iterator
from dataclasses import replace
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile

import numpy as np

from benchmarks.harness import DATA, log_path, table
from sweep_core.arrays import Array
from sweep_core.geometry import between, between_each, wrap_angle
from sweep_slam import Mapper, Result, load_settings, map_recording
from sweep_slam.evaluation.lines import line_scores, match_lines, segment_map
from sweep_slam.evaluation.trajectory import path_errors
from sweep_slam.mapper import Tracked
from sweep_slam.messages import Message, stamp_of
from sweep_slam.outputs.tum import planar_poses, tum_rows
from sweep_slam.recordings.opener import open_recording
from sweep_slam.recordings.recording import Recording
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.simulation import Simulation

BACKEND = "otf_lines"
SEEDS = range(100, 120)  # not those that the defaults were chosen on
INSTANT = {"scan.timing": "instant"}
SECTORS = 10


def follow(recording: Recording, overrides: dict[str, Any]) -> tuple[list[Tracked], Result]:
    """A run, with the estimates as they were given at the time."""
    mapper = Mapper(load_settings(BACKEND, overrides=overrides))
    messages = recording.messages([topic.name for topic in recording.topics])
    tracked = [step for message in messages for step in mapper.push(message)] + mapper.flush()
    return tracked, mapper.result()


def town_run(name: str, seed: int, overrides: dict[str, Any]) -> list[float]:
    """RMS path error aligned, from the start and as tracked; the shares inside 2σ."""
    simulation = build_simulation(name, seed=seed)
    tracked, result = follow(simulation, overrides)
    truth, online = simulation.truth(result.stamps), np.array([t.estimate.pose for t in tracked])
    final = path_errors(tum_rows(result.stamps, result.poses), truth)
    live = path_errors(tum_rows(result.stamps, online), truth)
    errors = (online - between_each(planar_poses(truth[:1]), planar_poses(truth)))[1:]
    errors[:, 2] = wrap_angle(errors[:, 2].copy())
    bounds = 2 * np.sqrt([np.diag(step.estimate.covariance) for step in tracked[1:]])
    scores = [final["ate_m"], final["ate_from_start_m"], live["ate_m"]]
    return [*(score["rmse"] for score in scores), *np.mean(np.abs(errors) <= bounds, axis=0)]


def towns() -> None:
    def row(name: str, label: str, overrides: dict[str, Any]) -> list[str]:
        runs = np.array([town_run(name, seed, overrides) for seed in SEEDS])
        errors = [f"{np.median(column):.3f} / {column.max():.3f}" for column in runs.T[:3]]
        inside = " / ".join(f"{100 * share:.0f}" for share in runs[:, 3:].mean(axis=0))
        return [f"`{name}`", label, *errors, f"{runs[:, 0].min():.3f}", inside]

    cases = [
        ("town", "default", {}),
        ("town", "distortion ignored", INSTANT),
        ("town_fast", "default", {}),
        ("town_fast", "distortion ignored", INSTANT),
        ("town_fast", "no odometry", {"odometry.enabled": False}),
    ]
    header = ["Scenario", "Run", "Path error, median / worst (m)", "From the start", "As tracked"]
    table([*header, "Best", "Inside 2σ: x / y / yaw (%)"], (row(*case) for case in cases))


def map_scores(simulation: Simulation, result: Result) -> dict[str, float]:
    """The paper's Tables II and III for one run, with the maps in the frame of the first pose."""
    truth, found = planar_poses(simulation.truth(result.stamps)), result.map.segments
    ends, spreads = [(s.start, s.end) for s in found], [s.details["covariance"] for s in found]
    reference = segment_map(simulation.world.walls).moved(between(truth[0], np.zeros(3)))
    scores = line_scores(match_lines(segment_map(ends, spreads), reference, align=False))
    del scores["alignment"]
    steps = [between_each(poses[:-1], poses[1:]) for poses in (truth, result.poses)]
    errors = np.abs(between_each(*steps)).mean(axis=0).tolist()
    return scores | dict(zip(("step_x_m", "step_y_m", "step_yaw_rad"), errors))


class SlowedLog(Recording):
    """A log in which each sweep takes its sectors from ten consecutive scans.

    With `partial`, each sector is a message of its own, with its own stamp.
    """

    def __init__(self, log: str, partial: bool = False) -> None:
        super().__init__(log_path(log), "rebuilt log")
        with open_recording(self.path) as source:
            self.topics = source.topics
            held = list(source.messages([topic.name for topic in source.topics]))
        self._messages = list(self._rebuilt(held, partial))

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        return (message for message in self._messages if message.topic in topics)

    @staticmethod
    def _rebuilt(messages: list[Message], partial: bool) -> Iterator[Message]:
        sectors: list[Any] = []
        for message in messages:
            if message.topic != "/scan":
                yield message
                continue
            scan = message.data
            beams = np.array_split(np.arange(len(scan.ranges)), SECTORS)[len(sectors)]
            first = scan.angle_min + beams[0] * scan.angle_increment
            sectors.append(replace(scan, ranges=scan.ranges[beams], angle_min=first))
            if partial:
                yield message._replace(data=sectors[-1])
            elif len(sectors) == SECTORS:
                ranges = np.concatenate([sector.ranges for sector in sectors])
                step = (stamp_of(scan) - stamp_of(sectors[0])) / (len(ranges) - 1)
                yield message._replace(data=replace(sectors[0], ranges=ranges, time_increment=step))
            sectors = sectors[: len(sectors) % SECTORS]


def hall() -> None:
    """The bag has no truth, so its end is taken from `hector`, which closes the loop."""
    with TemporaryDirectory() as folder, ZipFile(DATA / "bags" / "tb3_lds01_loop.zip") as archive:
        archive.extractall(folder)
        bag = f"{folder}/{archive.namelist()[0].split('/')[0]}"
        end = map_recording(bag, "hector").poses[-1]
        with open_recording(bag) as recording:
            tracked, result = follow(recording, {})
    reckoned = [step.sweep.odometry for step in tracked if step.sweep.odometry is not None]
    ends: dict[str, Array] = {
        BACKEND: result.poses[-1],
        "odometry": between(reckoned[0], reckoned[-1]),
    }
    rows = ([name, np.hypot(*(pose - end)[:2]), np.hypot(*pose[:2])] for name, pose in ends.items())
    table(["tb3_lds01_loop", "End from hector's (m)", "End from the start (m)"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (towns, hall)}
    for name in sys.argv[1:] or parts:
        parts[name]()
