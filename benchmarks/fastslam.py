"""Accuracy and speed of the `fastslam` back end. Name parts to run only those.

python -m benchmarks.fastslam [corridor] [particles] [markers] [bags] [speed]
"""

import sys
from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np

from benchmarks.corridor_scores import corridor_scores
from benchmarks.harness import DATA, ROOT, table
from benchmarks.marker_photographs import charuco_errors
from fastslam_lines.parameters import PAPER_FORM
from sweep_core.arrays import Array
from sweep_core.geometry import between
from sweep_core.lines import across
from sweep_core.measurements import Scan
from sweep_core.registration.icp import register
from sweep_core.registration.normals import estimate_normals
from sweep_core.registration.point_map import PointMap
from sweep_core.scan_archive import ScanArchive
from sweep_core.segments import line_through, overlap
from sweep_slam import Mapper, Result, load_settings, map_recording
from sweep_slam.evaluation.grid import sharpness
from sweep_slam.recordings.opener import open_recording
from sweep_slam.recordings.topic_choice import choose_topics
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.scenarios.corridor import WHEELS

FORMS: dict[str, dict[str, Any]] = {"default": {}, "paper": PAPER_FORM}
LOOP_BAG = DATA / "bags" / "tb3_lds01_loop.zip"
PLOT = ROOT / "out" / "fastslam_particles.png"


def simulated(scenario: str, variants: list[dict[str, Any]], seeds: int) -> Array:
    """(variants, seeds, 5): closed, gap, side error, width error and the scale's error in percent.

    Simulating costs more than mapping, so each seed's measurements serve all variants.
    """
    scores = np.empty((len(variants), seeds, 5))
    for seed in range(seeds):
        simulation, pipeline = build_simulation(scenario, None, seed), _new_mapper({}, 0).pipeline
        topics = [topic.name for topic in simulation.topics if topic.name != "/tf"]
        events = [e for m in simulation.messages(topics) for e in pipeline.push(m)]
        events += pipeline.flush()
        for row, overrides in zip(scores, variants):
            mapper = _new_mapper(overrides, seed)
            mapper.take_events(events)
            result = mapper.result()
            scale = result.report["metrics"]["odometry_scale"]
            row[seed] = *corridor_scores(result, simulation), 100 * abs(scale / WHEELS.scale - 1)
    return scores


def _new_mapper(overrides: dict[str, Any], seed: int) -> Mapper:
    return Mapper(load_settings("fastslam", overrides=overrides), seed=seed)


def _corridor_table(runs: list[tuple[str, dict[str, dict[str, Any]], int]]) -> None:
    def rows() -> Iterator[list[object]]:
        for scenario, forms, seeds in runs:
            for form, scores in zip(forms, simulated(scenario, list(forms.values()), seeds)):
                errors = [
                    f"{np.median(errors):.3f} ({errors.max():.3f})" for errors in scores.T[1:]
                ]
                yield [scenario, form, f"{scores[:, 0].sum():.0f} of {seeds}", *errors]

    table(["Scenario", "Form", "Closed", "Gap, m", "Side, m", "Width, m", "Scale, %"], rows())


def corridor() -> None:
    """Median and worst errors in the simulated corridor."""
    _corridor_table(
        [
            ("corridor", {"default": {}}, 20),
            ("corridor_doors", {"default": {}}, 20),
            ("corridor_people", {"default": {}}, 5),
        ]
    )


def markers() -> None:
    """A simulated loop by markers alone, and the real ChArUco board."""
    _corridor_table([("corridor_markers", {"markers alone": {"fastslam.landmarks": "markers"}}, 3)])
    found = {n: charuco_errors(DATA, n) for n in ("choriginal.jpg", "chocclusion_original.jpg")}
    rows = [[n, len(ids), 100 * np.median(e), 100 * e.max()] for n, (ids, e) in found.items()]
    table(["Photograph", "Markers", "Median error, %", "Worst, %"], rows)


def particles() -> None:
    """Plot the errors against the number of particles."""
    from matplotlib.figure import Figure

    counts, figure = [1, 10, 50, 200], Figure(figsize=(9, 3), layout="constrained")
    plots = figure.subplots(1, 3)
    variants = [{**form, "fastslam.particles": n} for form in FORMS.values() for n in counts]
    for form, runs in zip(FORMS, np.split(simulated("corridor", variants, 5), len(FORMS))):
        low, median, high = np.nanpercentile(runs, [25, 50, 75], axis=1)
        for column, plot in enumerate(plots, start=1):
            plot.loglog(counts, median[:, column], "o-", label=form)
            plot.fill_between(counts, low[:, column], high[:, column], alpha=0.2)
        rows = [[form, count, *row[1:4]] for count, row in zip(counts, median)]
        table(["Form", "Particles", "Gap, m", "Side, m", "Width, m"], rows)
    for plot, title in zip(plots, ("Gap after the lap", "Side error", "Width error")):
        plot.set(title=f"{title}, m", xlabel="Particles")
        plot.set_xticks(counts, map(str, counts))
    plots[0].legend()
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=90)


def _doubled_length(result: Result) -> float:
    """Metres of segment that lie within 0.3 m in front of another that faces the same way."""
    total = 0.0
    for a, b in permutations([np.array([s.start, s.end]) for s in result.map.segments or []], 2):
        line = line_through(a)
        if np.cos(line[1] - line_through(b)[1]) > 0.98 and 0 < across(line, *b.mean(axis=0)) < 0.3:
            total += max(overlap(line, a, b), 0.0)
    return total


def _scans_and_result(name: str) -> tuple[list[Scan], Result]:
    mapper = _new_mapper({}, 0)
    with open_recording(DATA / "bags" / name) as bag:
        topics = choose_topics(
            bag, mapper.pipeline.roles, mapper.settings.shared.topics, mapper.warn
        )
        tracked = [t for m in bag.with_transforms(topics.values()) for t in mapper.push(m)]
    tracked += mapper.flush()
    mapper.finish()
    return [t.sweep for t in tracked], mapper.result()


def _sharpness_by_odometry(scans: list[Scan]) -> float:
    archive, known = ScanArchive(0.05), [scan for scan in scans if scan.odometry is not None]
    for key, scan in enumerate(known):
        pose = between(known[0].odometry, scan.odometry)
        if archive.wants(scan.time, pose):
            archive.add(key, scan.time, pose, scan.origin, scan.deskewed(), scan.hit)
    return sharpness(archive.drawing()())


def bags() -> None:
    """The real bags have no truth: judge the walls, and lay the loop's last scan on its first."""
    rows = []
    for name in ("tb3_lds02_mcap", "ist_pioneer_urg_corridor.bag", LOOP_BAG.name):
        scans, result = _scans_and_result(name)
        doubled = "curved" if name == LOOP_BAG.name else _doubled_length(result)  # chords overlap
        sharp = [sharpness(result.map.grid), _sharpness_by_odometry(scans)]
        rows.append([name, len(result.map.segments or []), doubled, *sharp])
    table(["Bag", "Segments", "Doubled, m", "Sharpness", "By odometry"], rows)

    first, *_, last = [index for index, scan in enumerate(scans) if scan.odometry is not None]
    ours = between(result.poses[first], result.poses[last])
    old, new = (
        estimate_normals(s.deskewed(), s.hit, s.origin, 0.05) for s in (scans[first], scans[last])
    )
    true = register(PointMap(old), new, ours, 0.1 * np.eye(3)).pose
    ends = {"fastslam": ours, "odometry": between(scans[first].odometry, scans[last].odometry)}
    gaps = {name: between(true, end) for name, end in ends.items()}
    rows = [[name, np.hypot(*gap[:2]), np.degrees(abs(gap[2]))] for name, gap in gaps.items()]
    table(["End of the loop", "Metres", "Degrees"], rows)


def speed() -> None:
    """CPU time of pipeline and back end on a TurtleBot3 bag."""

    def rows() -> Iterator[list[object]]:
        for count in (50, 500, 1000, 2000):
            result = map_recording(LOOP_BAG, "fastslam", overrides={"fastslam.particles": count})
            seconds = result.report["estimator_seconds"]
            yield [count, seconds, np.ptp(result.stamps) / seconds]

    table(["Particles", "CPU seconds", "Times real time"], rows())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (corridor, particles, markers, bags, speed)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
