"""The `hector` back end on real logs and bags.

python -m benchmarks.hector [thresholds] [bags]
"""

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import DATA, log_path, relations, table
from hector_mapping.parameters import HectorParameters
from sweep_slam import map_recording

LOGS = ("intel", "fr079", "mit-killian")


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
    parts = {part.__name__: part for part in (thresholds, bags)}
    for name in sys.argv[1:] or parts:
        parts[name]()
