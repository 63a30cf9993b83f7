"""Progress, warnings and summaries on the terminal."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweep_slam.result import Result

INTERRUPTED = 130
"""The exit code after Ctrl-C."""
NOT_GOOD = 3
"""That of `--strict`, unless the verdict is good."""


def say(text: str = "") -> None:
    """Print a line of the answer. Control characters from a recording are shown, not obeyed."""
    sys.stdout.write(_harmless(text) + "\n")


def complain(text: str, label: str = "warning") -> None:
    """Print a warning or an error."""
    sys.stderr.write(f"{label}: {_harmless(text)}\n")


def _harmless(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


class Progress:
    """Call it with the share done. It answers whether the user has asked to stop."""

    def __init__(self, show: Callable[[float], None]) -> None:
        self.interrupted = False
        self._show = show

    def __call__(self, share: float) -> bool:
        self._show(share)
        return self.interrupted


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """Show progress. The first Ctrl-C or SIGTERM asks to stop and save; a second one ends it."""
    with _bar(title) as show:
        progress = Progress(show)

        def interrupt(*_: Any) -> None:
            if progress.interrupted:
                raise KeyboardInterrupt
            progress.interrupted = True

        before = {n: signal.signal(n, interrupt) for n in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield progress
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)


@contextmanager
def _bar(title: str) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    import rich.console
    import rich.progress

    with rich.progress.Progress(console=rich.console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Preparing (the first run compiles)", total=None)
        yield lambda share: bar.update(task, description=title, total=1, completed=share)


def save(
    result: "Result", folder: Path, write_extras: Callable[[Path], None] | None = None
) -> list[str]:
    """Write a result. Gives the notes for its summary, such as where the old one is kept."""
    from sweep_core.errors import InputError
    from sweep_slam.outputs.folder import save_result

    receipt = save_result(result, folder, write_extras=write_extras)
    if receipt.failure:
        for note in receipt.notes:
            say(note)
        if isinstance(receipt.failure, InputError):
            raise InputError(f"Only the path and the state are in {folder}. {receipt.failure}")
        raise receipt.failure
    return receipt.notes


def summarize(result: "Result", folder: Path, notes: list[str], done: str = "") -> None:
    """Say in a few lines what a run made, beginning with whether it can be trusted."""
    report, grid = result.report, result.map.grid
    metrics, verdict = report["metrics"], report["verdict"]
    say(f"Verdict: {verdict['grade']}.")
    for reason in verdict["reasons"]:
        say(f"  {reason}")
    if "bins" in metrics.get("radar", ()):
        from sweep_slam.pipeline.sensors.radar import describe_radar

        say(describe_radar(metrics["radar"]))
    height, width = (side * grid.resolution for side in grid.cells.shape)
    lost = f", {metrics['scans_lost']} lost" if metrics.get("scans_lost") else ""
    done = done or f"in {report['estimator_seconds']:.1f} s of CPU"
    say(
        f"{result.backend}: {report['scans']} scans{lost}, {metrics['path_length']:.1f} m of path, "
        f"a map of {width:.1f} m by {height:.1f} m, {done}."
    )
    for note in notes:
        say(note)
    say(f"Written to {folder}. Open {folder / 'map.png'}")


def show_scores(scores: dict[str, Any], as_json: bool) -> None:
    """Print an evaluation, for a program or for a person."""
    if as_json:
        from sweep_slam.outputs.atomic import to_json

        say(to_json(scores))
        return
    width = max(map(len, scores))
    for name, value in scores.items():
        say(f"{name:<{width}}  {_brief(value)}")


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return "  ".join(f"{name} {_brief(item)}" for name, item in value.items())
    if isinstance(value, list):
        return " ".join(map(_brief, value))
    return f"{value:.4f}" if isinstance(value, float) else "-" if value is None else str(value)
