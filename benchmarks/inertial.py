"""Hector with an IMU: `python -m benchmarks.inertial [walk|blackout|real|faults|speed]...`"""

import sys
import time
from collections.abc import Iterator

import numpy as np
from scipy.stats import chi2

from benchmarks import inertial_rigs as rigs
from benchmarks.harness import DATA, table
from sweep_slam import Result, map_recording
from sweep_slam.evaluation.grid import sharpness
from sweep_slam.simulation.scenarios.handheld import handheld
from sweep_slam.simulation.simulation import EPOCH

NO_IMU = {"imu.enabled": False}
Row = tuple[object, ...]


def walk(seeds: int = 10) -> None:
    """The `handheld` scenario: medians and worst cases over the seeds."""
    forms = {"default": {}, "the paper's intersection": rigs.PAPERS_FORM, "IMU off": NO_IMU}
    scores: dict[str, list[tuple[float, ...]]] = {name: [] for name in forms}
    for seed in range(seeds):
        simulation = handheld(seed=seed)
        recorded = rigs.record(simulation)
        true_bias = simulation.imu.biases(simulation.drive.duration)[0]
        for name, overrides in forms.items():
            result = rigs.mapped(recorded, overrides)
            tilts = np.abs(rigs.tilt_errors(simulation, result))
            bias = np.abs(result.report["metrics"].get("gyroscope_bias", 0.0) - true_bias).max()
            path = rigs.path_error(simulation, result)
            scores[name].append((100 * path, np.sqrt(np.mean(tilts**2)), tilts.max(), 1e3 * bias))
    table(
        ["", "path, cm RMS", "tilt, ° RMS", "largest tilt error, °", "gyroscope bias, mrad/s"],
        (
            [name, *(f"{np.median(column):.3g} ({max(column):.3g})" for column in zip(*rows))]
            for name, rows in scores.items()
        ),
    )


def blackout(seeds: int = 50) -> None:
    """The whole walk, with no laser for a second in the first turn."""
    errors, lost, runs = [], 0, []
    for seed in range(seeds):
        simulation = handheld(seed=seed)
        recorded = rigs.blacked_out(rigs.record(simulation), *rigs.TURN)
        result, rows = rigs.watched(simulation, recorded)
        dark = np.abs(result.stamps - EPOCH - np.mean(rigs.TURN)) < 0.6
        errors.append(
            (
                100 * rigs.position_errors(simulation, result)[dark].max(),
                100 * rigs.path_error(simulation, result),
                np.abs(rigs.tilt_errors(simulation, result)).max(),
            )
        )
        lost += bool(result.report["metrics"]["scans_lost"] or rigs.imu_warnings(result))
        runs.append(rows)
    names = ["largest error in the blackout, cm", "path, cm RMS", "largest tilt error, °"]
    table(["", "median", "worst"], zip(names, np.median(errors, 0), np.max(errors, 0)))
    print(f"\nRuns with a lost scan or a warning: {lost} of {seeds}")
    times = np.arange(2.0, 40.0, 0.1)
    table(
        ["NEES over its dimension", "mean", "highest mean of an instant", "97.5% bound of that"],
        (
            (name, means.mean(), means.max(), chi2.ppf(0.975, size * seeds) / (size * seeds))
            for name, column, size in (("pose", 1, 6), ("velocity", 2, 3))
            for means in [np.mean([np.interp(times, r[:, 0], r[:, column]) for r in runs], axis=0)]
        ),
    )


def real() -> None:
    """Sharpness at the default cell size, and over nearby ones, which shift the grid's phase."""
    sizes = [0.05, *(0.05 + 0.0005 * step for step in range(-6, 7) if step)]

    def rows() -> Iterator[Row]:
        for bag in ("tb3_lds02_mcap", "tb3_lds02_lab"):
            for odometry in (True, False):
                on, off = (
                    np.array([_sharpness_of(bag, odometry, imu, size) for size in sizes])
                    for imu in (True, False)
                )
                error = np.std(on - off, ddof=1) / np.sqrt(len(sizes))
                gain = f"{np.mean(on - off):+.4f} ± {error:.4f}"
                yield bag, "on" if odometry else "off", on[0], off[0], gain

    table(["bag", "odometry", "with IMU", "without", "mean gain ± standard error"], rows())


def faults() -> None:
    """Path error in cm: a flat robot with a noisy 20 Hz IMU, and the first 20 s of the walk."""
    simulations = [rigs.flat_robot(), handheld(seed=1)]
    recordings = [rigs.record(simulations[0]), rigs.record(simulations[1], end=20)]

    def row(name: str, results: list[Result]) -> Row:
        cells = (
            f"{100 * rigs.path_error(simulation, result):.1f}"
            + (", warned" if rigs.imu_warnings(result) else "")
            for simulation, result in zip(simulations, results)
        )
        return name, *cells

    def rows() -> Iterator[Row]:
        yield row("off", [rigs.mapped(recorded, NO_IMU) for recorded in recordings])
        for name, fault in {"sound": list, **rigs.FAULTS}.items():
            yield row(name, [rigs.mapped(fault(recorded)) for recorded in recordings])

    table(["IMU", "flat", "swaying"], rows())


def speed() -> None:
    """Pipeline and back end on 40 Hz scans and a 200 Hz IMU: the best of five runs."""
    simulation = handheld()
    recorded = rigs.record(simulation)
    rigs.new_mapper().warm_up()

    def seconds(overrides: dict[str, bool]) -> float:
        began = time.process_time()
        rigs.mapped(recorded, overrides)
        return time.process_time() - began

    best = np.min([[seconds({}), seconds(NO_IMU)] for _ in range(5)], axis=0)
    rates = simulation.drive.duration / best
    table(["", "CPU seconds", "times real time"], zip(["with IMU", "IMU off"], best, rates))


def _sharpness_of(bag: str, odometry: bool, imu: bool, resolution: float) -> float:
    overrides = {"odometry.enabled": odometry, "imu.enabled": imu, "map.resolution": resolution}
    return sharpness(map_recording(DATA / "bags" / bag, overrides=overrides).map.draw_grid())


if __name__ == "__main__":
    for part in (walk, blackout, real, faults, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n## {part.__name__}\n\n{part.__doc__}")
            part()
