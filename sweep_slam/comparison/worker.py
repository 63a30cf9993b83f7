"""Runs one trial, in a process of its own."""

import io
import pickle
import re
import resource
from pathlib import Path

from sweep_core.errors import InputError
from sweep_slam.comparison.trials import COMPLETE, FAILED, INCOMPLETE, Outcome, Trial
from sweep_slam.offline import map_recording
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.result import Result
from sweep_slam.verdict.grading import doubted


def run_trial(trial: Trial) -> Outcome:
    """Map in this process. The peak of memory is the process's own."""
    try:
        result = map_recording(
            trial.recording,
            trial.backend,
            robot=trial.robot,
            preset=trial.preset,
            config=trial.config,
            overrides=trial.overrides,
            seed=trial.seed,
        )
        grid = result.map.grid
    except InputError as error:
        return Outcome(FAILED, [str(error)])
    peak = _peak_megabytes()  # before scoring and drawing add to it
    from sweep_slam.evaluation.grid import sharpness

    report = result.report
    figures = {
        "sharpness": sharpness(grid),
        "estimator_seconds": report["estimator_seconds"],
        "peak_memory_mb": peak,
        "scans": report["scans"],
        **{k: v for k, v in report["metrics"].items() if isinstance(v, int | float)},
    }
    path = tum_rows(result.stamps, result.poses, result.tilts)
    status = COMPLETE if report["complete"] else INCOMPLETE
    notes = report["verdict"]["reasons"] + report["warnings"]
    return Outcome(status, notes, figures, path, _picture(result), report["verdict"]["grade"])


def _peak_megabytes() -> float:
    # On Linux, getrusage would count the peak of the process that started this one.
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(rb"VmHWM:\s*(\d+) kB", status.read_bytes())):
        return int(found[1]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2  # macOS counts bytes


def _picture(result: Result) -> bytes:
    from matplotlib.figure import Figure

    from sweep_slam.outputs.picture import draw_map

    figure = Figure(figsize=(5.6, 5.0), dpi=130)
    axes = figure.add_subplot()
    draw_map(axes, result.map, result.poses, doubted(result.stamps, result.report["verdict"]))
    if legend := axes.get_legend():
        legend.remove()
    picture = io.BytesIO()
    figure.savefig(picture, format="png", bbox_inches="tight", metadata={"Software": None})
    return picture.getvalue()


def main(asked: str, answer: str) -> None:
    """Run the trial that is pickled in one file, and pickle its outcome into the other."""
    Path(answer).write_bytes(pickle.dumps(run_trial(pickle.loads(Path(asked).read_bytes()))))
