"""How often the verdict flags a wrong map, and a right one.

python -m benchmarks.verdict [--seed N]

Faults are put into real and simulated recordings, most of which are then mapped with calibration
off. A run is judged by the truth or, for a real recording, by its own clean run.
"""

import argparse
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks import faults
from benchmarks.backends import BACKENDS, NO_ODOMETRY
from benchmarks.calibration import aligned_error, fits, sources
from benchmarks.harness import DATA, log_path, table
from sweep_core.arrays import Array
from sweep_slam import InputError, map_recording
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.profiles import profile_path
from sweep_slam.recordings.recording import Recording
from sweep_slam.settings import flatten
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.simulation import EPOCH
from sweep_slam.text_files import read_yaml

_RIGHT, _WRONG = 0.08, 0.16  # metres RMS after alignment; a run between is counted apart
_RADAR_SCALE = 16
_UNCALIBRATED = {"calibration.enabled": False}
_NO_LOOPS = {"loop_closure.enabled": False}
_MORE_BAGS = (
    "bags/tb3_lds02_lab",
    "bags/rplidar_mower_tfodom.bag",
    "bags/ccny_urg_scanonly.bag",
    "field/f1tenth_lap.zip",
    "field/xv11_corridor.bag",
    "field/neato_inf_dropouts.zip",
)


class Trial(NamedTuple):
    """One run, and the TUM rows that it should give."""

    name: str
    recording: Recording
    backend: str
    overrides: dict[str, Any]
    reference: Array
    scale: float = 1.0
    """Times the errors that count as right and wrong indoors."""


def _recordings() -> Iterator[tuple[str, faults.Replay, Array, list[str]]]:
    """Each with its reference, and the kinds of sensor fault that it can have."""
    for source in sources("hector"):
        kinds = [kind for kind in faults.RANDOM if fits(kind, source)]
        kinds = [kind for kind in kinds if kind.startswith("IMU") == (source.name == "handheld")]
        yield source.name, faults.Replay(source.held), source.reference, kinds
    real = [(name, faults.Replay.of(DATA / name)) for name in _MORE_BAGS]
    real += [
        (log, faults.Replay.of(log_path(log)).changed(faults.piece(0.0, share)))
        for log, share in (("intel", 0.2), ("fr079", 0.4), ("mit-csail", 0.5))
    ]
    for name, recording in real:
        clean = map_recording(recording)
        kinds = ["laser: own body", "laser: dropouts", "laser: degrees"]
        yield name, recording, tum_rows(clean.stamps, clean.poses), kinds


def laser_trials(seed: int) -> Iterator[Trial]:
    """The back ends take turns."""
    rng, turns = np.random.default_rng(seed), itertools.cycle(BACKENDS)
    for name, recording, reference, kinds in _recordings():
        changes: list[tuple[str, faults.Change, dict[str, Any]]] = [
            ("clean", list, {}),
            *(
                (kind, faults.RANDOM[kind][1](rng), _UNCALIBRATED)
                for kind in kinds
                if rng.random() < 0.6
            ),
            ("gap", faults.gap(rng.uniform(0.1, 0.7), rng.uniform(3, 12)), NO_ODOMETRY),
            (
                "gap, no loops",
                faults.gap(rng.uniform(0.1, 0.7), rng.uniform(3, 12)),
                NO_ODOMETRY | _NO_LOOPS,
            ),
            ("few scans", faults.thinned(rng.integers(4, 14)), NO_ODOMETRY),
            ("narrow", faults.laser_narrowed(rng.uniform(0.7, 1.8)), NO_ODOMETRY),
            ("short", faults.laser_shortened(rng.uniform(1.2, 3.0)), NO_ODOMETRY),
        ]
        for kind, change, overrides in changes:
            backend = "hector" if name == "handheld" else next(turns)
            yield Trial(f"{name}, {kind}", recording.changed(change), backend, overrides, reference)


def radar_trials(seed: int) -> Iterator[Trial]:
    """A third of the simulated circuit. Right is within about two range bins."""
    rng, simulation = np.random.default_rng(seed), build_simulation("k2pi", seed=seed)
    messages = simulation.messages([topic.name for topic in simulation.topics])
    recording = faults.Replay(itertools.takewhile(lambda m: m.arrival < EPOCH + 100, messages))
    stamps = np.arange(EPOCH, EPOCH + 100, 0.01)
    profile = flatten(read_yaml(profile_path("k2pi")))
    for backend in ("radar_fmt", "rolam"):
        changes: list[tuple[str, faults.Change, dict[str, Any]]] = [
            ("clean", list, {}),
            ("clean, no odometry", list, NO_ODOMETRY),
            ("gap", faults.gap(rng.uniform(0.1, 0.7), rng.uniform(3, 8)), NO_ODOMETRY),
            ("long gap", faults.gap(rng.uniform(0.1, 0.7), rng.uniform(8, 25)), NO_ODOMETRY),
            ("few sweeps", faults.thinned(rng.integers(2, 8)), NO_ODOMETRY),
            ("short", list, {"radar.max_range": rng.uniform(12, 30)} | NO_ODOMETRY),
            ("mirrored", list, {"radar.direction": "clockwise"} | _UNCALIBRATED),
            (
                "bin size",
                list,
                {"radar.bin_size": 0.6 * rng.uniform(1.2, 2) ** rng.choice((-1, 1))}
                | _UNCALIBRATED,
            ),
        ]
        for kind, change, overrides in changes:
            yield Trial(
                f"k2pi, {kind}",
                recording.changed(change),
                backend,
                profile | overrides,
                simulation.truth(stamps),
                _RADAR_SCALE,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    counts: dict[str, Array] = defaultdict(lambda: np.zeros((3, 2), dtype=int))
    seed = parser.parse_args().seed
    for trial in itertools.chain(laser_trials(seed), radar_trials(seed)):
        try:
            result = map_recording(trial.recording, trial.backend, overrides=trial.overrides)
            error = aligned_error(tum_rows(result.stamps, result.poses), trial.reference)
        except InputError:  # a refusal is no map
            continue
        verdict, kind = (
            result.report["verdict"],
            (error <= _WRONG * trial.scale) * (1 + (error > _RIGHT * trial.scale)),
        )
        is_flagged = verdict["grade"] != "good"
        for group in (trial.backend, "all"):
            counts[group][kind] += (1, is_flagged)
        if kind == is_flagged:
            print(f"{trial.name}, {trial.backend}: {error:.2f} m", *verdict["reasons"], sep="\n  ")
    header = ["", "Wrong", "flagged", "Right", "flagged", "Between", "flagged"]
    table(header, ([group, *counts[group].ravel()] for group in sorted(counts, key="all".__eq__)))


if __name__ == "__main__":
    main()
