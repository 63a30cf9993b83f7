"""The laser back ends side by side, with default parameters.

python -m benchmarks.backends [logs] [seeds] [corridor] [false_loops]
"""

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import DATA, log_path, relations, table
from benchmarks.localization import Part
from sweep_slam import map_recording
from sweep_slam.evaluation.trajectory import path_errors
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.simulation.catalogue import build_simulation

BACKENDS = ("hector", "otf_lines", "fastslam", "voronoi")
NO_ODOMETRY = {"odometry.enabled": False}
CASES = {
    "intel": ("intel", {}),
    "fr079": ("fr079", {}),
    "mit-killian": ("mit-killian", {}),
    "intel, no odometry": ("intel", NO_ODOMETRY),
    "fr079, no odometry": ("fr079", NO_ODOMETRY),
}


def _scores(backend: str, seed: int = 0) -> Iterator[str]:
    for log, overrides in CASES.values():
        result = map_recording(log_path(log), backend, overrides=overrides, seed=seed)
        yield "{:.4f} / {:.2f}".format(*relations(result, log))


def logs() -> None:
    """Mean relations error, in metres and degrees."""
    table(["Back end", *CASES], ([backend, *_scores(backend)] for backend in BACKENDS))


def seeds() -> None:
    """The same for `fastslam`, the one that draws random numbers."""
    table(["Seed", *CASES], ([seed, *_scores("fastslam", seed)] for seed in range(1, 5)))


def corridor() -> None:
    """A real corridor of about 11 m, with no odometry."""
    results = {b: map_recording(DATA / "field" / "xv11_corridor.bag", b) for b in BACKENDS}
    rows = ([b, result.report["metrics"]["path_length"]] for b, result in results.items())
    table(["Back end", "Path, m"], rows)


def false_loops() -> None:
    """In simulated identical corridors, a false loop shifts the path by a door or more: 3 m."""
    runs = np.empty((len(BACKENDS), 20, 2))
    for seed in range(runs.shape[1]):
        simulation = build_simulation("identical_corridors", seed=seed)
        recording = Part(simulation, list(simulation.messages([t.name for t in simulation.topics])))
        for backend, own in zip(BACKENDS, runs):
            result = map_recording(recording, backend, seed=seed)
            found, truth = tum_rows(result.stamps, result.poses), simulation.truth(result.stamps)
            worst = path_errors(found, truth)["ate_m"]["max"]
            own[seed] = result.report["metrics"]["loops_closed"], worst
    rows = (
        [backend, int(loops.sum()), int((worst > 1.0).sum()), worst.max()]
        for backend, (loops, worst) in zip(BACKENDS, runs.transpose(0, 2, 1))
    )
    table(["Back end", "Loops closed", "Runs with a false loop", "Worst error, m"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (logs, seeds, corridor, false_loops)}
    for name in sys.argv[1:] or parts:
        parts[name]()
