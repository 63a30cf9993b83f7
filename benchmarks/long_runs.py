"""Each back end on one simulated lap and on ten: time should follow the laps, and memory the map.

python -m benchmarks.long_runs [BACKEND]...
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import ROOT, cost_of, table
from sweep_slam import map_recording, write_result
from sweep_slam.backends import BUILT_IN
from sweep_slam.evaluation.trajectory import path_errors
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.recordings.radar_folders import FRAME
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.radar import MOUNT, k2pi_source
from sweep_slam.simulation.radar_course import drive_along, lay_road
from sweep_slam.simulation.radar_scene import roadside
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.scenarios.indoors import office_walls
from sweep_slam.simulation.simulation import Simulation, fixed_transform, laser_simulation
from sweep_slam.simulation.world import WallWorld

BLOCK = [0, 80, 80 + 110j, -80 + 110j, -80]
LAP = [
    (10, 1),
    (10.3, 1.8),
    (13.2, 1.8),
    (10, 1.8),
    (10, 5.4),
    (8, 5.4),
    (8, 8.4),
    (8, 5.4),
    (1, 5.4),
    (1, 1),
]


def laps_of(backend: str, laps: int) -> Simulation:
    """Laps of the office, or for a radar of a town block."""
    if backend in ("radar_fmt", "rolam"):
        scene = roadside(lay_road([*BLOCK, *BLOCK[:2]], []), 0, 12, 1)
        drive = drive_along(lay_road([*BLOCK * laps, BLOCK[0]], []), 9.6)
        mount = fixed_transform("base_link", FRAME, MOUNT, (0.0, 0.0, 0.0, 1.0))
        simulation = Simulation("laps", drive, None, [mount, k2pi_source(scene, drive, 0)])
        simulation.profile = "k2pi"
        return simulation
    robot = ROBOTS["waffle_pi"]
    drive = drive_through([(1, 1), *LAP * laps], robot.speed, robot.turn_rate)
    return laser_simulation("laps", WallWorld(office_walls()), drive, robot, seed=0)


def map_laps(backend: str, laps: int, folder: Path) -> None:
    """One run, in a process of its own so that its peak memory can be read."""
    simulation = laps_of(backend, laps)
    result = map_recording(simulation, backend, robot=simulation.profile)
    errors = path_errors(tum_rows(result.stamps, result.poses), simulation.truth(result.stamps))
    result.report["error"] = errors["ate_m"]["rmse"]
    write_result(result, folder)


def rows(backends: list[str]) -> Iterator[list[object]]:
    """Two for each back end."""
    for backend in backends:
        for laps in (1, 10):
            with tempfile.TemporaryDirectory() as out:
                cost = cost_of(
                    [sys.executable, "-m", __spec__.name, "--one", backend, laps, out], ROOT
                )
                report = json.loads(Path(out, "run.json").read_text())
                state = Path(out, "state.npz").stat().st_size / 1e6
            yield [
                backend,
                laps,
                report["scans"],
                report["estimator_seconds"],
                cost.megabytes,
                state,
                report["error"],
            ]


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        map_laps(sys.argv[2], int(sys.argv[3]), Path(sys.argv[4]))
    else:
        names = sys.argv[1:] or [entry.name for entry in BUILT_IN]
        table(
            ["back end", "laps", "scans", "CPU s", "peak MB", "state MB", "error (m RMS)"],
            rows(names),
        )
