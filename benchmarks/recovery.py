"""Recovery after a gap in the scans, and merging.

python -m benchmarks.recovery [gaps] [stalls] [look_alikes] [outdoor] [merge] [strangers] [scaling]
"""

import itertools
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import faults
from benchmarks.backends import BACKENDS, NO_ODOMETRY
from benchmarks.harness import DATA, cost_of, log_path, relations, table
from sweep_core.arrays import Array
from sweep_core.geometry import between_each
from sweep_slam import Result, map_recording, messages, write_result
from sweep_slam.merging.merging import merge_states
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.simulation import Simulation, laser_simulation
from sweep_slam.simulation.world import WallWorld, box

_GAP, _PLACES, _STALL = 10.0, 20, 3.0
_CLINIC_END = (-0.2, 1.9)  # model-labelled
_WRONG = (0.5, 0.1)  # metres and radians, of the step across the gap


def _across(result: Result, clean: Result, first: int) -> Array:
    """How far the pose of the scan numbered `first`, seen from the one before, is a clean run's."""
    missing = len(clean.poses) - len(result.poses)
    steps = [
        between_each(poses[first - 1 : first], poses[first + skipped : first + skipped + 1])
        for poses, skipped in ((clean.poses, missing), (result.poses, 0))
    ]
    return between_each(*steps)[0]


def _gap_outcomes(recording: faults.Replay, seed: int, backends: tuple[str, ...]) -> list[int]:
    """Runs that end as one right map, that keep a part apart, and that are joined wrongly."""
    clean, outcomes = map_recording(recording, overrides=NO_ODOMETRY), [0, 0, 0]
    shares = np.random.default_rng(seed).uniform(0.02, 0.9, _PLACES)
    for share, backend in zip(shares.tolist(), itertools.cycle(backends)):
        cut = recording.changed(faults.gap(share, _GAP))
        result = map_recording(cut, backend, overrides=NO_ODOMETRY)
        first = int(np.argmax(result.stamps != clean.stamps[: len(result.stamps)]))
        x, y, turn = _across(result, clean, first)
        is_wrong = np.hypot(x, y) > _WRONG[0] or abs(turn) > _WRONG[1]
        outcome = 1 if result.report["metrics"]["submaps_unplaced"] else 2 * int(is_wrong)
        outcomes[outcome] += 1
        if outcome or result.report["verdict"]["grade"] != "good":
            print(
                f"{backend} at {share:.3f}: {np.hypot(x, y):.2f} m off;", result.report["verdict"]
            )
    return outcomes


def gaps(seed: int = 0) -> None:
    """Ten seconds cut out of a log at random places, with odometry off."""
    rows = (
        [log, *_gap_outcomes(faults.Replay.of(log_path(log)), seed, BACKENDS)]
        for log in ("intel", "fr079")
    )
    table(["Log", "Recovered", "Kept apart", "Joined wrongly"], rows)


def stalled(
    recording: faults.Replay, clean: Result, seed: int, stale: tuple[str, ...], backend: str
) -> tuple[bool, bool]:
    """Whether a 3 s stall in a fast turn leaves the path wrong, and whether that is flagged."""
    ends = np.searchsorted(np.maximum.accumulate(clean.stamps), clean.stamps + _STALL)
    firsts = np.arange(300, len(ends) - 400)
    turns = np.abs(between_each(clean.poses[firsts], clean.poses[ends[firsts]])[:, 2])
    first = np.random.default_rng(seed).choice(firsts[(turns > 0.9) & (turns < 1.5)])
    last, count = ends[first], len(ends)
    near = recording.changed(faults.piece((first - 300) / count, (last + 300) / count))
    stall = faults.stall(300, 300 + last - first, stale)
    result = map_recording(near.changed(stall), backend, seed=seed)
    true = between_each(clean.poses[[first - 10]], clean.poses[[last + 20]])
    x, y, turn = between_each(true, between_each(result.poses[[290]], result.poses[[320]]))[0]
    is_wrong = np.hypot(x, y) > _WRONG[0] or abs(turn) > _WRONG[1]
    return is_wrong, result.report["verdict"]["grade"] != "good"


def stalls() -> None:
    """The first scan after a stall is older than its stamp, or its odometry is, or both are."""
    scan, odometry = messages.LASER_SCAN, messages.ODOMETRY
    kinds = {"scan": (scan,), "odometry": (odometry,), "both": (scan, odometry)}

    def rows() -> Iterator[list[object]]:
        for log in ("intel", "fr079"):
            clean = map_recording(recording := faults.Replay.of(log_path(log)))
            for name, stale in kinds.items():
                runs = [
                    [stalled(recording, clean, s, stale, b) for s in range(10)] for b in BACKENDS
                ]
                wrong, flagged = np.moveaxis(runs, 2, 0)
                yield [log, name, *wrong.sum(axis=1), np.sum(wrong & ~flagged)]

    table(["Log", "Stale", *(f"Wrong, {name}" for name in BACKENDS), "Not flagged"], rows())


def look_alikes(seed: int = 0) -> None:
    """The same in simulated buildings that invite a wrong join."""
    rows = (
        [
            name,
            *_gap_outcomes(
                faults.Replay.of(build_simulation(name, "hokuyo", seed)), seed, BACKENDS[:1]
            ),
        ]
        for name in ("identical_corridors", "floor_plan")
    )
    table(["Scenario", "Recovered", "Kept apart", "Joined wrongly"], rows)


def save_pieces(
    recording: faults.Replay, count: int, folder: Path, backends: tuple[str, ...] = BACKENDS[:1]
) -> list[Path]:
    """Map a recording in so many runs, each from its own origin."""
    folders = [folder / f"run-{index}" for index in range(count)]
    for index, (own, backend) in enumerate(zip(folders, itertools.cycle(backends))):
        piece = recording.changed(faults.piece(index / count, (index + 1) / count))
        write_result(map_recording(piece, backend), own)
    return folders


def outdoor() -> None:
    """The whole command on a log whose laser often tilts, beside `intel`."""

    def row(log: Path, end: tuple[float, float] | None) -> list[object]:
        with tempfile.TemporaryDirectory() as out:
            cost = cost_of([sys.executable, "-m", "sweep_slam", "run", log, "--out", out])
            report = json.loads(Path(out, "run.json").read_text())
            last, parts = np.loadtxt(Path(out, "trajectory.tum"))[-1], [*Path(out).glob("part-*")]
        off = "" if end is None else float(np.hypot(*(last[1:3] - end)))
        figures = [off, report["estimator_seconds"], cost.megabytes, report["verdict"]["grade"]]
        return [log.name, 1 + len(parts), *figures]

    logs = {log_path("intel"): None, DATA / "outdoor" / "fr-clinic.clf.bz2": _CLINIC_END}
    header = ["Log", "Maps", "End off by, m", "Estimator, s", "Peak MB", "Verdict"]
    table(header, itertools.starmap(row, logs.items()))


def merge() -> None:
    """A log cut into four runs, and merged again."""

    def rows() -> Iterator[list[object]]:
        for log, backends in itertools.product(
            ("intel", "fr079", "mit-killian"), (BACKENDS[:1], BACKENDS[::-1])
        ):
            with tempfile.TemporaryDirectory() as scratch:
                result = merge_states(
                    save_pieces(faults.Replay.of(log_path(log)), 4, Path(scratch), backends)
                )
            count, grade = len(result.report["merged"]), result.report["verdict"]["grade"]
            yield [log, ", ".join(backends), count, relations(result, log)[0], grade]

    table(["Log", "Mapped by", "Runs merged", "Relations, m", "Verdict"], rows())


def strangers() -> None:
    """Every pair of runs from different buildings, real and generated."""
    real = [(log_path(log), 2) for log in ("intel", "fr079", "mit-csail")]
    bags = (
        "tb3_lds01_loop.zip",
        "tb3_lds02_mcap",
        "ist_pioneer_urg_corridor.bag",
        "neato_square.bag",
    )
    real += [(DATA / "bags" / name, 1) for name in bags]
    generated = [(build_simulation("floor_plan", seed=seed), 2) for seed in range(6)]
    rows = []
    for name, buildings in (("Real", real), ("Generated", generated)):
        with tempfile.TemporaryDirectory() as scratch:
            runs = [
                save_pieces(faults.Replay.of(source), count, Path(scratch, str(number)))
                for number, (source, count) in enumerate(buildings)
            ]
            pairs = [
                pair for a, b in itertools.combinations(runs, 2) for pair in itertools.product(a, b)
            ]
            rows.append([name, len(pairs), sum(not merge_states(pair).parts for pair in pairs)])
    table(["Buildings", "Pairs", "Merged"], rows)


def _two_runs(count: float) -> Iterator[Simulation]:
    """Two runs along a corridor whose length grows with `count`, which share a third of it."""
    rng, length = np.random.default_rng(0), 60.0 * count
    starts = np.cumsum(rng.uniform(0.8, 2.5, int(length)))
    starts = starts[starts < length - 1]
    sizes, sides = rng.uniform(0.2, 0.7, (len(starts), 2)), rng.integers(2, size=len(starts))
    cupboards = [
        box(x, side * (4 - h), x + w, side * (4 - h) + h)
        for x, (w, h), side in zip(starts, sizes, sides)
    ]
    world = WallWorld(np.vstack([box(0, 0, length, 4), *cupboards]))
    for first, last in ((1, length * 2 / 3), (length - 1, length / 3)):
        drive = drive_through([(first, 2), (last, 2)], 1.0, 1.0)
        yield laser_simulation("row", world, drive, ROBOTS["burger"], 0)


def scaling() -> None:
    """The whole command. The first row shows what starting it costs."""
    with tempfile.TemporaryDirectory() as scratch:
        costs = {}
        for size in (0.1, 2, 20):
            folders = [Path(scratch, f"{size}-{name}") for name in "ab"]
            for folder, simulation in zip(folders, _two_runs(size)):
                write_result(map_recording(simulation), folder)
            out = Path(scratch, f"{size}")
            cost = cost_of([sys.executable, "-m", "sweep_slam", "merge", *folders, "--out", out])
            costs[size] = [*cost, json.loads((out / "run.json").read_text())["verdict"]["grade"]]
    table(
        ["Corridor, m", "CPU s", "Peak MB", "Verdict"],
        ([60 * size, *cost] for size, cost in costs.items()),
    )


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (gaps, stalls, look_alikes, outdoor, merge, strangers, scaling)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
