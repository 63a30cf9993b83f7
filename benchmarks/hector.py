"""The `hector` back end on real logs and bags, beside MRPT's `icp-slam`.

python -m benchmarks.hector [thresholds] [speed] [bags]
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
from hector_mapping.grid_map import GridMap
from hector_mapping.parameters import HectorParameters
from sweep_core.measurements import Scan
from sweep_core.odometry.scan_odometry import ScanOdometry
from sweep_slam import load_settings, map_recording, open_recording
from sweep_slam.pipeline.pipeline import Pipeline, StampedSweep
from sweep_slam.simulation.catalogue import build_simulation

LOGS = ("intel", "fr079", "mit-killian")
REPEATS = 2  # each time is the least of this many, taken in turn with the peer's


def _error(log: str, overrides: dict[str, object]) -> str:
    return "{:.4f} / {:.3f}".format(
        *relations(map_recording(log_path(log), overrides=overrides), log)
    )


def thresholds() -> None:
    """Relations error in metres and degrees, with both map-update thresholds scaled."""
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
    """Scan odometry alone, on scans made beforehand."""
    with open_recording(log_path(log)) as recording:
        pipeline = Pipeline(load_settings(implied=recording.implied).shared, (Scan,), print)
        events = [
            e for m in recording.with_transforms(["/scan", "/odom"]) for e in pipeline.push(m)
        ]
    scans = [event.sweep for event in events + pipeline.flush() if isinstance(event, StampedSweep)]
    odometry = ScanOdometry(lambda: GridMap(HectorParameters(), 0.05), local=False)
    began = time.process_time()
    for scan in scans:
        odometry.track(scan)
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
        ("intel", "scan odometry"): lambda: (_matching_seconds("intel"), np.nan),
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


if __name__ == "__main__":
    parts = {part.__name__: part for part in (thresholds, speed, bags)}
    for name in sys.argv[1:] or parts:
        parts[name]()
