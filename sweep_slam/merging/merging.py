"""Sorts runs into as few maps as their overlaps prove."""

from collections.abc import Callable, Sequence
from pathlib import Path

from sweep_slam.merging.merged_map import MergedMap
from sweep_slam.merging.saved_run import SavedRun, load_run
from sweep_slam.outputs.transaction import reading
from sweep_slam.result import Result
from sweep_slam.warning_log import WarningLog


def merge_states(paths: Sequence[Path], on_warning: Callable[[str], None] | None = None) -> Result:
    """Do what `sweep-slam merge` does, short of writing files. Raises `InputError`."""
    log = WarningLog(on_warning)
    left = _distinct_runs(paths, log.add)
    maps = []
    while left:
        maps.append(MergedMap(left[0]))
        left = _take_all(maps[-1], left[1:])
    parts = {number: part.result([], {}) for number, part in enumerate(maps[1:], start=2)}
    for number, part in parts.items():
        log.add(
            f"No overlap of {' and '.join(part.report['merged'])} with the map was proved, "
            f"so that is written apart, to part-{number}."
        )
    return maps[0].result(log.texts, parts)


def _distinct_runs(paths: Sequence[Path], warn: Callable[[str], None]) -> list[SavedRun]:
    runs: dict[str, SavedRun] = {}
    for path in paths:
        with reading(path):
            run = load_run(path, warn)
        if twin := runs.get(run.saved.digest):
            warn(f"{run.path} holds the same map as {twin.path}, so it is merged only once.")
        if twin is None or len(run.rows) > len(twin.rows):  # a copy may lack its path
            runs[run.saved.digest] = run
    return list(runs.values())


def _take_all(merged: MergedMap, runs: list[SavedRun]) -> list[SavedRun]:
    """Gives those that are left. One may overlap only another that comes after it."""
    failures = 0
    while failures < len(runs):
        run, *runs = runs
        if merged.take(run):
            failures = 0
        else:
            runs, failures = [*runs, run], failures + 1
    return runs
