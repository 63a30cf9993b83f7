"""Puts the findings together, in the form that `run.json` has."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from sweep_core.arrays import Array
from sweep_core.mapping.occupancy import MapTooLargeError
from sweep_core.maps import OCCUPIED, Map
from sweep_slam.verdict.observability import findings_of_observability
from sweep_slam.verdict.odometry import check_odometry
from sweep_slam.verdict.placement import findings_of_placement
from sweep_slam.verdict.plausibility import findings_of_plausibility
from sweep_slam.verdict.run_log import GRADES, Finding, RunLog, runs
from sweep_slam.verdict.views import views_of
from sweep_slam.verdict.walls import findings_of_walls, is_contradicted

_JOINED = 2.0  # seconds between two intervals that are told as one
_INTERVALS_TOLD = 3
_RARE, _SAME_PLACE, _ANOTHER_PASS = 0.01, 1.5, 60.0  # share of the sweeps; metres; seconds


def verdict(log: RunLog) -> dict[str, Any]:
    """The `grade`, the `reasons` for it, and the `intervals` in doubt as pairs of stamps."""
    findings = [
        finding
        for finding in _findings(log)
        if finding.sweeps.any() and not _is_made_good(finding, log)
    ]
    grade = GRADES[bool(findings) + any(finding.is_fatal for finding in findings)]
    flags = (
        np.any([finding.sweeps for finding in findings], axis=0) if findings else np.zeros(0, bool)
    )
    found = {
        "grade": grade,
        "reasons": [f"{_told(finding.sweeps, log.times)}, {finding.text}" for finding in findings],
        "stretches": log.stamps[_intervals(flags, log.times)].tolist(),
    }
    return with_reasons(found, log.input_faults)


def with_reasons(found: dict[str, Any], reasons: Sequence[str]) -> dict[str, Any]:
    """A verdict with further `reasons`, each of which makes it `doubtful` at best."""
    return {
        **found,
        "grade": max(found["grade"], GRADES[bool(reasons)], key=GRADES.index),
        "reasons": list(dict.fromkeys([*reasons, *found["reasons"]])),
    }


def verdict_of_merge(
    mapped: Map,
    inputs: list[tuple[str, str | None, list[list[float]]]],
    apart: dict[int, list[str]],
) -> dict[str, Any]:
    """Of `inputs` by their names, grades and intervals; the others are `apart`, by part number."""
    grades = [grade for _, grade, _ in inputs if grade]
    reasons = [
        f"The map of {name} was {grade} by itself. Its run.json says why."
        for name, grade, _ in inputs
        if grade not in (None, "good")
    ]
    reasons += [
        f"The place of {' and '.join(names)} was never proved, so that is kept apart, in "
        f"part-{number}. Record a run through both, and merge that too."
        for number, names in apart.items()
    ]
    if (views := views_of(mapped, is_own=False)) and is_contradicted(views):
        reasons.append(
            "The runs contradict each other: walls are doubled, or lie where others saw through. "
            "One run has slipped, or the building has changed. Merge fewer at a time."
        )
    return {
        "grade": max([*grades, GRADES[bool(reasons)]], key=GRADES.index),
        "reasons": reasons,
        "stretches": [interval for *_, intervals in inputs for interval in intervals],
    }


def doubted(stamps: Array, verdict: dict[str, Any]) -> Array:
    """(n,) which of `stamps` lie in a verdict's intervals."""
    flags = np.zeros(len(stamps), bool)
    for first, last in verdict.get("stretches", ()):
        flags |= (stamps >= min(first, last)) & (stamps <= max(first, last))
    return flags


def _findings(log: RunLog) -> Iterator[Finding]:
    everywhere, views = np.ones(len(log.times), bool), None
    if not len(everywhere):
        return
    if log.is_scale_guessed:
        text = "the radar's scale is a guess, as odometry has not shown it. Set radar.bin_size."
        yield Finding(everywhere, text)
    yield from findings_of_placement(log)
    try:
        if not (log.map.grid.cells == OCCUPIED).any():
            text = "no wall was mapped. Check the sensor's ranges, and their limits."
            yield Finding(everywhere, text, is_fatal=True)
        elif (views := views_of(log.map)) is not None:
            yield from findings_of_walls(log.times, views)
    except MapTooLargeError:
        yield Finding(everywhere, "the map is too large to be drawn, or checked. Use larger cells.")
    if len(everywhere) > 2:
        odometry = check_odometry(log)
        yield from odometry.findings
        yield from findings_of_observability(log, views, odometry.is_sound)
        yield from findings_of_plausibility(log, 1.0 if views is None else views.scale)


def _is_made_good(finding: Finding, log: RunLog) -> bool:
    """A rare slip where the robot has also been at another time would show in the walls."""
    if not finding.is_momentary or finding.sweeps.mean() > _RARE:
        return False
    times, places = log.times, log.poses[:, :2]
    beside = cKDTree(places).query_ball_point(
        places[finding.sweeps], _SAME_PLACE, return_sorted=True
    )
    return all(np.diff(times[rows]).max(initial=0.0) > _ANOTHER_PASS for rows in beside)


def _intervals(flags: Array, times: Array) -> Array:
    found = runs(flags)
    apart = times[found[1:, 0]] - times[found[:-1, 1]] > _JOINED
    if not len(found):
        return found
    return np.column_stack([found[np.r_[True, apart], 0], found[np.r_[apart, True], 1]])


def _told(flags: Array, times: Array) -> str:
    """In seconds from the start."""
    if flags.all():
        return "Throughout"
    spans = (times[_intervals(flags, times)] - times[0]).tolist()
    told = ", ".join(f"{first:.0f} to {last:.0f} s" for first, last in spans[:_INTERVALS_TOLD])
    more = len(spans) - _INTERVALS_TOLD
    return f"From {told}" + (f" and in {more} more intervals" if more > 0 else "")
