"""Replaces the result in a folder as a whole, and keeps the old one if it cannot be made again."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from sweep_slam.outputs import keeping
from sweep_slam.outputs.drafting import draft_result
from sweep_slam.outputs.state_file import read_digest
from sweep_slam.outputs.transaction import Transaction, changing
from sweep_slam.result import Result

COPIES = 20
"""How many `earlier-N` a folder keeps, unless a node says otherwise."""

Identity = tuple[int, int]
"""Tells one save's files from any other's."""


@dataclass(frozen=True)
class Receipt:
    """How a save went."""

    folder: Path
    identity: Identity | None
    notes: list[str]
    """For the user: where the old result went, and which copies were removed."""
    failure: Exception | None
    """What stopped a map from being drawn. Its path and state are saved."""


def write_result(result: Result, folder: Path | str) -> None:
    """Make `result` the one in `folder`, whole or not at all. Safe on any thread."""
    if failure := save_result(result, Path(folder)).failure:
        raise failure


def save_result(
    result: Result,
    folder: Path,
    *,
    write_extras: Callable[[Path], None] | None = None,
    copies: int = COPIES,
    last: Identity | None = None,
    supersedes_last: bool = False,
    stays_automatic: bool = False,
) -> Receipt:
    """As `write_result`. Raises `InputError` if the folder cannot be written.

    `write_extras` adds files to the folder that it is given. `last` is this run's last save here,
    of which no copy is kept if this one supersedes it. A folder that is itself an automatic copy
    becomes the user's, unless it `stays_automatic`.
    """
    notes = []
    with changing(folder) as change:
        is_ours = last is not None and last == _identity(folder)
        if not is_ours and _was_overtaken(result, folder):
            notes.append(
                f"Another run saved into {folder} after this one had resumed from it, so this map "
                f"lacks what that run added. sweep-slam merge joins the two."
            )
            warnings = [*result.report.get("warnings", ()), *notes]
            result = replace(result, report={**result.report, "warnings": warnings})
        if write_extras:
            write_extras(change.draft)
        failure = draft_result(result, change.draft)
        old = keeping.result_files(folder)
        strangers = _in_the_way(change) - set(old)
        is_spare = supersedes_last if is_ours else _can_be_made_again(folder, result)
        is_poorer = failure is not None and (folder / "run.json").exists()
        earlier = None
        if strangers or (old and (not is_spare or is_poorer or _was_edited(folder, old))):
            earlier = _keep(change, [*old, *strangers])
            notes.append(f"The map that was in {folder} is kept in {earlier}")
        change.remove(file for file in (*old, *strangers) if not _is_localized_in(file, result))
        if not stays_automatic:
            change.remove([folder / keeping.MARK])
        identity = _identity(change.draft)
    if earlier:
        notes += _prune(folder, "earlier", copies, result)
    return Receipt(folder, identity, notes, failure)


def save_pass(result: Result, folder: Path, copies: int) -> Receipt:
    """Add a map that a node is about to drop to `folder`, as its next `pass-N`."""
    with changing(folder) as change:
        name = keeping.next_name(folder, "pass")
        failure = draft_result(result, change.draft / name)
        keeping.mark_automatic(change.draft / name)
    return Receipt(folder / name, None, _prune(folder, "pass", copies, result), failure)


def _identity(folder: Path) -> Identity | None:
    with suppress(OSError):
        status = (folder / "trajectory.tum").stat()
        return status.st_ino, status.st_mtime_ns
    return None


def _was_overtaken(result: Result, folder: Path) -> bool:
    """Whether it resumed from the state in `folder`, and another is there now."""
    state, report = folder / "state.npz", result.report
    if "resumed_digest" not in report or Path(report["resume"]).resolve() != state.resolve():
        return False
    return read_digest(state) not in (None, report["resumed_digest"])


def _can_be_made_again(folder: Path, result: Result) -> bool:
    """Whether the result in `folder` needs no input but that of `result`."""
    old, new = keeping.read_report(folder), result.report
    return (
        "recording" in old  # which a node's and a merged one lack
        and "resume" not in old
        and all(old.get(key) == new.get(key) for key in ("recording", "localize"))
        and old.get("first_stamp") == result.first_stamp
    )


def _was_edited(folder: Path, files: list[Path]) -> bool:
    """Whether any is newer than `run.json`, which a save writes last."""
    times = {file: file.stat().st_mtime_ns for file in files}
    newest = max(times.values())
    return newest > times.get(folder / "run.json", newest)


def _in_the_way(change: Transaction) -> set[Path]:
    """What the draft would write over, and the results in the subfolders that it fills."""
    files = set()
    for target in (change.folder / drafted.name for drafted in change.draft.iterdir()):
        inner = [*keeping.result_files(target), target / keeping.MARK] if target.is_dir() else []
        files |= {file for file in (target, *inner) if file.is_file()}
    return files


def _is_localized_in(file: Path, result: Result) -> bool:
    """Whether it is of the map that a run localized in, which the next run will look for."""
    source = result.report.get("localize")
    return source is not None and Path(source).resolve().parent == file.parent.resolve()


def _keep(change: Transaction, files: list[Path]) -> Path:
    name = keeping.next_name(change.folder, "earlier")
    change.copy(files, name)
    if change.folder / "trajectory.tum" in files:  # else another program made them
        keeping.mark_automatic(change.draft / name)
    return change.folder / name


def _prune(folder: Path, stem: str, copies: int, result: Result) -> list[str]:
    sources = [Path(result.report[key]) for key in ("resume", "localize") if key in result.report]
    return keeping.prune(folder, stem, copies, sources)
