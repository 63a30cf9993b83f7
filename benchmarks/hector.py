"""The `hector` back end on real logs and bags, beside MRPT's `icp-slam`.

python -m benchmarks.hector [accuracy] [thresholds] [speed] [bags] [false_loops]
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, cost_of, icp_slam, log_path, relations, table
from hector_mapping.parameters import HectorParameters
from sweep_core.geometry import between
from sweep_core.measurements import Scan
from sweep_core.odometry.motion_model import Guess
from sweep_core.odometry.scan_odometry import Tracker
from sweep_core.registration.normals import estimate_normals
from sweep_slam import load_settings, map_recording, open_recording
from sweep_slam.evaluation.trajectory import path_errors
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.pipeline.pipeline import Pipeline, StampedSweep
from sweep_slam.simulation.catalogue import build_simulation

LOGS = ("intel", "fr079", "mit-killian")
NO_LOOPS = {"loop_closure.enabled": False}
REPEATS = 2  # each time is the least of this many, taken in turn with the peer's


def _error(log: str, overrides: dict[str, object]) -> str:
    return "{:.4f} / {:.3f}".format(
        *relations(map_recording(log_path(log), overrides=overrides), log)
    )


def accuracy() -> None:
    """Relations error in metres and degrees."""
    variants = {
        "defaults": {},
        "no odometry": {"odometry.enabled": False},
        "no loop closure": NO_LOOPS,
        "the paper's form": {**NO_LOOPS, "hector.surfaces": False},
    }
    rows = (
        [name, *(_error(log, overrides) for log in LOGS)] for name, overrides in variants.items()
    )
    table(["", *LOGS], rows)


def thresholds() -> None:
    """The same, with both map-update thresholds scaled."""
    defaults = HectorParameters()

    def rows() -> Iterator[list[object]]:
        for loops in (True, False):
            for factor in (0.5, 2.0):
                overrides = {
                    "loop_closure.enabled": loops,
                    "hector.update_distance": factor * defaults.update_distance,
                    "hector.update_angle": factor * defaults.update_angle,
                }
                yield [loops, factor, *(_error(log, overrides) for log in LOGS[:2])]

    table(["loop closure", "factor", *LOGS[:2]], rows())


def _matching_seconds(log: str) -> float:
    """Cloud, match and map update alone, on scans and odometry steps made beforehand."""
    with open_recording(log_path(log)) as recording:
        pipeline = Pipeline(load_settings(implied=recording.implied).shared, (Scan,), print)
        events = [
            e for m in recording.with_transforms(["/scan", "/odom"]) for e in pipeline.push(m)
        ]
    scans = [event.sweep for event in events + pipeline.flush() if isinstance(event, StampedSweep)]
    steps = [between(a.odometry, b.odometry) for a, b in zip(scans[:1] + scans, scans)]
    guesses = [Guess.by_odometry(step) for step in steps]
    tracker = Tracker(HectorParameters(), 0.05, local=False)
    began = time.process_time()
    for scan, guess in zip(scans, guesses):
        cloud = estimate_normals(scan.points, scan.hit, scan.origin, 0.04)
        tracker.accept(tracker.track(cloud, guess), cloud, scan.origin, True)
    return time.process_time() - began


def _run(log: str, *flags: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as out:
        cost = cost_of(
            [sys.executable, "-m", "sweep_slam", "run", log_path(log), "--out", out, *flags]
        )
        return json.loads(Path(out, "run.json").read_text())["estimator_seconds"], cost.megabytes


def speed() -> None:
    """CPU seconds, their share of the peer's, and the whole process's peak memory."""
    map_recording(build_simulation("room"))  # loads the kernels
    cases = {
        ("intel", "icp-slam"): lambda: icp_slam("intel"),
        ("intel", "matching and map update"): lambda: (_matching_seconds("intel"), np.nan),
        ("intel", "no loop closure"): lambda: _run("intel", "--set", "loop_closure.enabled=false"),
        ("intel", "defaults"): lambda: _run("intel"),
        ("mit-killian", "icp-slam"): lambda: icp_slam("mit-killian"),
        ("mit-killian", "defaults"): lambda: _run("mit-killian"),
    }
    rounds = [{case: measure() for case, measure in cases.items()} for _ in range(REPEATS)]
    best = {case: min(measured[case] for measured in rounds) for case in cases}
    rows = ([*case, s, s / best[case[0], "icp-slam"][0], mb] for case, (s, mb) in best.items())
    table(["log", "", "seconds", "of icp-slam", "MB"], rows)
    began = time.perf_counter()
    subprocess.run(
        [Path(sys.executable).with_name("sweep-slam"), "--help"], capture_output=True, check=True
    )
    print(f"\n--help: {time.perf_counter() - began:.2f} s")


def bags() -> None:
    """Every real bag, with no options."""

    def rows() -> Iterator[list[object]]:
        for path in sorted((DATA / "bags").iterdir()):
            result = map_recording(path)
            metrics, away = result.report["metrics"], np.hypot(*result.poses[:, :2].T).tolist()
            counts = [len(away), metrics["scans_lost"], metrics["sweep_timing"]["direction"]]
            yield [path.name, *counts, max(away), away[-1], metrics["loops_closed"]]

    table(["bag", "scans", "lost", "timing", "farthest (m)", "end (m)", "loops"], rows())


def false_loops() -> None:
    """In simulated identical corridors, a false loop shifts the path by a door or more: 3 m."""
    worst, loops = [], 0
    for seed in range(20):
        simulation = build_simulation("identical_corridors", seed=seed)
        result = map_recording(simulation)
        errors = path_errors(tum_rows(result.stamps, result.poses), simulation.truth(result.stamps))
        worst.append(errors["ate_m"]["max"])
        loops += result.report["metrics"]["loops_closed"]
    row = [len(worst), loops, sum(error > 1.0 for error in worst), max(worst)]
    table(["seeds", "loops closed", "runs with a false loop", "worst error (m)"], [row])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, thresholds, speed, bags, false_loops)}
    for name in sys.argv[1:] or parts:
        parts[name]()
