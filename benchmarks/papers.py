"""Each paper's experiment, by `--preset paper` and by the defaults.

python -m benchmarks.papers [hector] [otf_lines] [fastslam] [radar] [voronoi]
"""

import math
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from benchmarks import inertial_rigs
from benchmarks.corridor_scores import corridor_scores
from benchmarks.faults import Replay
from benchmarks.harness import DATA, log_path, relations, table
from benchmarks.otf_lines import INSTANT, SlowedLog, map_scores
from benchmarks.radar import Held, oxford_truth, real, rms, step_errors
from benchmarks.voronoi_experiments import position_errors
from sweep_core.arrays import Array
from sweep_core.geometry import between_each, compose
from sweep_slam import Result, map_recording
from sweep_slam.evaluation.trajectory import path_errors
from sweep_slam.outputs.tum import planar_poses, tum_rows
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.exploration import prepare_exploration
from sweep_slam.simulation.floor_plan import floor_plan
from sweep_slam.simulation.robots import ROBOTS, Wheels
from sweep_slam.simulation.scenarios.corridor import WHEELS
from sweep_slam.simulation.scenarios.handheld import handheld
from sweep_slam.simulation.scenarios.k2pi import k2pi_simulation
from sweep_slam.simulation.simulation import Simulation, laser_simulation

SEEDS = range(100, 110)  # nothing was chosen on these
FORMS = {"paper": "paper", "default": None}
_TUNING_SEEDS = range(5)
_BIASES = {"distance_bias": (0.95, 0.975, 1.0, 1.025), "turn_bias": (0.9, 1.0, 1.1)}
_UNTUNED = {"fastslam.motion.distance_noise": 0.1, "fastslam.motion.turn_noise": 0.5}

Row = list[object]


def _spread(values: Sequence[float]) -> str:
    """The median, and the worst."""
    return f"{np.nanmedian(values):.3g} ({np.nanmax(values):.3g})"


def _on_logs(backend: str, logs: Sequence[str] = ("intel", "fr079")) -> None:
    def cell(log: str) -> str:
        result = map_recording(log_path(log), backend, preset="paper")
        metres, degrees = relations(result, log)
        return f"{metres:.3f} m, {degrees:.2f}°, {result.report['verdict']['grade']}"

    table(["Real", *logs], [[f"`{backend}`, paper", *map(cell, logs)]])


def hector() -> None:
    """The handheld walk, and the logs."""
    errors = defaultdict(list)
    for seed in SEEDS:
        walk = handheld(seed=seed)
        recording = Replay.of(walk)
        for form, preset in FORMS.items():
            errors[form].append(
                inertial_rigs.path_error(walk, map_recording(recording, preset=preset))
            )
    table(
        ["Handheld walk, simulated", "Path error, m RMS"],
        ([f, _spread(e)] for f, e in errors.items()),
    )
    _on_logs("hector", ("intel", "fr079", "mit-killian"))


def otf_lines() -> None:
    """Its Table II in towns, and its slowed scanner made from a real log."""
    forms = {
        "paper": ("paper", {}),
        "paper, distortion ignored": ("paper", INSTANT),
        "default": (None, {}),
    }
    scores = defaultdict(list)
    for seed in SEEDS:
        town = build_simulation("town", seed=seed)
        for form, (preset, overrides) in forms.items():
            result = map_recording(town, "otf_lines", preset=preset, overrides=overrides)
            errors = path_errors(tum_rows(result.stamps, result.poses), town.truth(result.stamps))
            scores[form].append({"path_m": errors["ate_m"]["rmse"], **map_scores(town, result)})
    rows = (
        [name, *(float(np.median([run[name] or 0.0 for run in runs])) for runs in scores.values())]
        for name in scores["paper"][0]
    )
    table(["Towns, simulated: medians", *forms], rows)

    def slowed(log: str) -> Row:
        whole, recording = map_recording(log_path(log)), SlowedLog(log)
        reference, row = tum_rows(whole.stamps, whole.poses), [log]
        for preset, overrides in forms.values():
            timing = {"scan.timing": "forward"} | overrides
            result = map_recording(recording, "otf_lines", preset=preset, overrides=timing)
            errors = path_errors(tum_rows(result.stamps, result.poses), reference)
            row.append(f"{errors['ate_m']['rmse']:.2f} m; {errors['rpe_m']['mean']:.3f} m a sweep")
        return [*row]

    table(["Real, slowed tenfold", *forms], map(slowed, ("intel", "fr079")))
    _on_logs("otf_lines")
    _on_bags("otf_lines")


def _on_bags(backend: str) -> None:
    def cell(name: str) -> str:
        ours = map_recording(DATA / "bags" / name)
        result = map_recording(DATA / "bags" / name, backend, preset="paper")
        errors = path_errors(*(tum_rows(r.stamps, r.poses) for r in (result, ours)))
        return f"{errors['ate_m']['rmse']:.3f} m"

    bags = ("ist_pioneer_urg_corridor.bag", "tb3_lds02_mcap", "tb3_lds01_loop.zip")
    table(["Real, from `hector`'s path", *bags], [[f"`{backend}`, paper", *map(cell, bags)]])


def corridors(wheels: Wheels, seeds: range) -> list[tuple[Simulation, Replay]]:
    plain, robot = build_simulation("corridor"), replace(ROBOTS["waffle_pi"], wheels=wheels)
    assert plain.world is not None
    laps = [laser_simulation("corridor", plain.world, plain.drive, robot, seed) for seed in seeds]
    return [(lap, Replay.of(lap)) for lap in laps]


def lap_scores(
    laps: list[tuple[Simulation, Replay]], preset: str | None, overrides: dict[str, Any]
) -> Array:
    def run(seed: int, recording: Replay) -> Result:
        return map_recording(recording, "fastslam", preset=preset, overrides=overrides, seed=seed)

    return np.array(
        [corridor_scores(run(n, held), lap) for n, (lap, held) in enumerate(laps)], float
    )


def _tuned(wheels: Wheels) -> dict[str, float]:
    """As section IV-C does: one bias at a time, five runs each, by the errors of the map."""
    laps, chosen = corridors(wheels, _TUNING_SEEDS), {}
    for name, values in _BIASES.items():
        key = f"fastslam.motion.{name}"
        errors = [
            np.nanmean(lap_scores(laps, "paper", chosen | {key: v})[:, 2:].sum(axis=1))
            for v in values
        ]
        chosen[key] = values[int(np.argmin(errors))]
    return chosen


def fastslam() -> None:
    """The square corridor. The paper's wheels read 2.5% long, with no bias in their turns."""

    def rows() -> Iterator[Row]:
        for name, wheels in (
            ("as the paper's", replace(WHEELS, drift=0.0)),
            ("that also drift", WHEELS),
        ):
            laps, biases = corridors(wheels, range(100, 120)), _tuned(wheels)
            forms = {
                "paper, untuned": ("paper", _UNTUNED),
                f"paper, biases {' and '.join(map(str, biases.values()))}": ("paper", biases),
                "default": (None, {}),
            }
            for form, settings in forms.items():
                closed, *errors = lap_scores(laps, *settings).T
                yield [name, form, f"{closed.sum():.0f} of {len(laps)}", *map(_spread, errors)]

    table(["Wheels, simulated", "Form", "Closed", "Gap, m", "Side, m", "Width, m"], rows())
    _on_logs("fastslam")
    _on_bags("fastslam")


def _circuit_errors(poses: Array, truth: Array) -> list[float]:
    """At the end, and of a step; and again without the steps in which the turn rate changes."""
    errors, own, true = (
        step_errors(poses, truth),
        *(between_each(p[:-1], p[1:]) for p in (poses, truth)),
    )
    is_changing = np.abs(np.gradient(true[:, 2])) > math.radians(0.5)
    mended = np.where(is_changing[:, None], true, own)
    final, if_steady = (
        math.dist(reduce(compose, s)[:2], reduce(compose, true)[:2]) for s in (own, mended)
    )
    return [final, *np.sqrt(np.mean(errors**2, axis=0)), errors[~is_changing, 1].std(), if_steady]


def radar() -> None:
    """The 2.5 km circuit with loops off, and the real scans that have a truth."""
    cases = [(backend, form) for backend in ("radar_fmt", "rolam") for form in FORMS]
    runs = defaultdict(list)
    for seed in SEEDS:
        circuit = k2pi_simulation("k2pi", seed)
        held, no_loops = Held(circuit), {"loop_closure.enabled": False}
        for backend, form in cases:
            result = map_recording(held, backend, preset=FORMS[form], overrides=no_loops)
            truth = planar_poses(circuit.truth(result.stamps))
            runs[backend, form].append(_circuit_errors(result.poses, truth))

    def row(backend: str, form: str) -> Row:
        finals, *others = zip(*runs[backend, form])
        oxford = map_recording(real("oxford"), backend, preset=FORMS[form])
        errors = rms([step_errors(oxford.poses, oxford_truth(oxford.stamps))])
        return [
            backend,
            form,
            _spread(finals),
            *(float(np.median(each)) for each in others),
            errors,
        ]

    header = ["Simulated", "Form", "Final, m", "Step, m", "Step, °", "Steady: step, °", "final, m"]
    table([*header, "Oxford's step, real"], (row(*case) for case in cases))


def voronoi() -> None:
    """Generated buildings, by each explorer."""
    forms = {
        "paper": ("paper", {}),
        "its explorer, on our poses": (None, {"voronoi.explorer": "branches"}),
        "default": (None, {}),
    }

    def explored(seed: int, preset: str | None, overrides: dict[str, str]) -> list[float]:
        run = prepare_exploration("floor_plan", seed=seed, overrides=overrides, preset=preset)
        run.explorer.explore()
        run.run(3600)
        found = run.result().report["metrics"]
        counts = [found["completed"], found["collisions"], found["loops"] == floor_plan(seed).loops]
        return [
            *counts,
            100 * found["coverage"],
            found["driven_length"],
            position_errors(run).max(),
        ]

    def row(form: str) -> Row:
        *counts, seen, driven, errors = np.array([explored(seed, *forms[form]) for seed in SEEDS]).T
        coverage = f"{np.median(seen):.1f} ({seen.min():.1f})"
        return [
            form,
            *(int(count.sum()) for count in counts),
            coverage,
            _spread(driven),
            _spread(errors),
        ]

    header = [f"{len(SEEDS)} plans, simulated", "Complete", "Collisions", "Loops right", "Seen, %"]
    table([*header, "Driven, m", "Worst error, m"], map(row, forms))
    _on_logs("voronoi")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (hector, otf_lines, fastslam, radar, voronoi)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
