"""Writes `comparison.csv`: one row for each run."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sweep_slam.comparison.scoring import Run
from sweep_slam.outputs.atomic import write_text

_FIGURES = (
    "ate_m", "final_error_m", "relations_m", "relations_deg", "sharpness", "estimator_seconds",
    "peak_memory_mb", "scans",
)  # fmt: skip
_NEGATIVE_NUMBER = re.compile(r"-\d*\.?\d+(e-?\d+)?")


def write_table(path: Path, runs: Sequence[Run]) -> None:
    """Write the fixed columns, then whatever numbers the back ends report."""
    varied = dict.fromkeys(key for trial, _ in runs for key in trial.varied)
    figures = dict.fromkeys([*_FIGURES, *(name for _, outcome in runs for name in outcome.figures)])
    rows: list[list[Any]] = [
        ["recording", "backend", *varied, "seed", "status", *figures, "verdict", "notes", "command"]
    ]
    for trial, outcome in runs:
        chosen = [trial.varied.get(key, "") for key in varied]
        measured = [outcome.figures.get(name, "") for name in figures]
        rows.append([str(trial.recording), trial.backend, *chosen, trial.seed, outcome.status])
        rows[-1] += [*measured, outcome.grade, " ".join(outcome.notes), trial.command()]
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return f"{value:.6g}" if isinstance(value, float) else str(value)
    text = "".join(character if character.isprintable() else " " for character in value)
    # A spreadsheet would run such a cell as a formula. The apostrophe keeps it text.
    is_formula = text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if is_formula and not _NEGATIVE_NUMBER.fullmatch(text) else text
