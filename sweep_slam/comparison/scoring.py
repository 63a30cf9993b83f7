"""Finds each recording's reference, scores the runs against it, and ranks the settings."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sweep_core.errors import InputError
from sweep_slam.comparison.trials import COMPLETE, Outcome, Trial
from sweep_slam.evaluation.trajectory import Reference, read_reference
from sweep_slam.recordings.bag_parts import METADATA, is_named_as_bag
from sweep_slam.verdict.run_log import GRADES

Run = tuple[Trial, Outcome]

_WITHIN = ("truth.tum", "gt/radar_odometry.csv", "applanix/radar_poses.csv")


def find_references(recordings: Sequence[Path], named: Sequence[Path]) -> dict[Path, Reference]:
    """Those `named`, one for each recording in order; or else those that lie beside them."""
    if named and len(named) != len(recordings):
        raise InputError("Give --reference once for each recording, in the same order.")
    files: Sequence[Path | None] = named or [
        _reference_beside(recording) for recording in recordings
    ]
    return {path: read_reference(file) for path, file in zip(recordings, files) if file}


def _reference_beside(recording: Path) -> Path | None:
    options = [recording / name for name in _WITHIN]
    if recording.name == METADATA or is_named_as_bag(recording):
        options.append(recording.parent / "truth.tum")
    words = recording.name.split(".")
    for count in range(len(words), 0, -1):  # intel.clf.bz2 has intel.relations
        options.append(recording.parent / ".".join([*words[:count], "relations"]))
    return next((option for option in options if option.is_file()), None)


def score(outcome: Outcome, reference: Reference | None) -> None:
    """Add the errors to an outcome's figures, or a note on why there are none."""
    if reference is None or outcome.path is None:
        return
    try:
        errors = reference.errors_of(outcome.path)
    except InputError as error:
        outcome.notes.append(f"The run cannot be scored. {error}")
        return
    if reference.is_relations:
        outcome.figures["relations_m"] = errors["translation_m"]["mean"]
        outcome.figures["relations_deg"] = errors["rotation_deg"]["mean"]
    else:
        outcome.figures["ate_m"] = errors["ate_m"]["rmse"]
        outcome.figures["final_error_m"] = errors["final_error_m"]


@dataclass(frozen=True)
class Standing:
    """The runs of one setting on one recording: one for each seed."""

    setting: str
    runs: list[Run]

    def values(self, figure: str) -> list[float]:
        """That figure of each run that has it."""
        return [outcome.figures[figure] for _, outcome in self.runs if figure in outcome.figures]

    @property
    def complete(self) -> int:
        """How many runs reached the end of the recording."""
        return sum(outcome.status == COMPLETE for _, outcome in self.runs)

    @property
    def grade(self) -> str:
        """The worst of their verdicts."""
        return max((outcome.grade for _, outcome in self.runs), key=GRADES.index)


def ranking_figure(runs: Sequence[Run]) -> str:
    """The error, if any run has one; else sharpness."""
    known = {name for _, outcome in runs for name in outcome.figures}
    return next((name for name in ("ate_m", "relations_m") if name in known), "sharpness")


def ranked(runs: Sequence[Run]) -> list[Standing]:
    """The settings tried on one recording, best first: by completion, verdict and figure."""
    by_setting: dict[str, list[Run]] = {}
    for run in runs:
        by_setting.setdefault(run[0].setting, []).append(run)
    figure = ranking_figure(runs)
    sign = -1 if figure == "sharpness" else 1

    def demerit(standing: Standing) -> tuple[bool, int, float]:
        values = standing.values(figure)
        mean = sign * statistics.fmean(values) if values else math.inf
        return standing.complete < len(standing.runs), GRADES.index(standing.grade), mean

    return sorted((Standing(*item) for item in by_setting.items()), key=demerit)


def by_recording(runs: Sequence[Run]) -> dict[Path, list[Run]]:
    """The runs of each recording."""
    groups: dict[Path, list[Run]] = {}
    for run in runs:
        groups.setdefault(run[0].recording, []).append(run)
    return groups
