"""Changes several files of a folder at once, so that a kill or a full disk leaves no mixture.

This is a redo log. A change is drafted in `.saving/`, and committed by renaming that to `.saved/`.
Its files are then moved into place, by steps that can be repeated: whoever next reads or writes
the folder finishes them. Locks on the folder make writers take turns, and readers wait for them.
"""

import fcntl
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sweep_core.errors import InputError
from sweep_slam.outputs.atomic import WriteError

_DRAFT, _COMMITTED = ".saving", ".saved"
_SUBFOLDER = re.compile(r"(part|pass|earlier)-\d+")  # these change with the folder that holds them

# These describe other files. They go first and come last, so that no program finds a wrong one.
_DESCRIPTIONS = ("map.yaml", "truth_map.yaml", "metadata.yaml", "run.json")


class Transaction:
    """What is to become of `folder`. Files written under `draft` go to the same place in it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.draft = folder / _DRAFT / "new"
        self._gone = folder / _DRAFT / "gone"  # an empty file for each that is to be removed

    def remove(self, files: Iterable[Path]) -> None:
        """Have files in the folder removed, unless they are replaced, and folders so emptied."""
        for file in files:
            _with_parent(self._gone / file.relative_to(self.folder)).touch()

    def copy(self, files: Iterable[Path], subfolder: str) -> None:
        """Have files in the folder, as they are now, appear in a subfolder."""
        for file in files:
            target = _with_parent(self.draft / subfolder / file.relative_to(self.folder))
            try:
                os.link(file.resolve(), target)
            except OSError:  # FAT has no hard links
                shutil.copyfile(file, target)

    def _commit(self) -> None:
        for source in self.draft.rglob("*"):
            name = source.relative_to(self.draft)
            target = self.folder / name
            if (self._gone / name).is_file():
                (self._gone / name).unlink()
            if os.path.lexists(target) and source.is_dir() != _is_folder(target):
                raise InputError(f"{target} is in the way. Move it, or choose another folder.")
        log = self.folder / _DRAFT
        for path in (*log.rglob("*"), log):
            _sync(path)
        log.rename(self.folder / _COMMITTED)


@contextmanager
def changing(folder: Path) -> Iterator[Transaction]:
    """A change that is made whole if the block ends well, or not at all. Raises `InputError`."""
    with ExitStack() as stack:
        try:
            for outer in _outer_folders(folder.resolve()):
                stack.enter_context(_settled(outer, fcntl.LOCK_SH))
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_settled(folder, fcntl.LOCK_EX))
            stack.callback(shutil.rmtree, folder / _DRAFT, ignore_errors=True)
            if (folder / _DRAFT).exists():  # of a writer that was killed
                shutil.rmtree(folder / _DRAFT)
            change = Transaction(folder)
            change.draft.mkdir(parents=True)
            yield change
            change._commit()
        except (OSError, WriteError) as error:
            cause = error.cause if isinstance(error, WriteError) else error
            raise WriteError(folder, cause, "What it held is unchanged. ") from error
        _finish(folder)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Within the block, a folder, or the one that a file is in, is whole and does not change."""
    path = Path(os.path.realpath(path))
    folder = path if os.path.isdir(path) else path.parent
    with ExitStack() as stack:
        for each in (*_outer_folders(folder), folder):
            with suppress(OSError):  # the reader will say what is missing
                stack.enter_context(_settled(each, fcntl.LOCK_SH))
        yield


def _outer_folders(folder: Path) -> list[Path]:
    """Those whose changes may reach into `folder`, outermost first."""
    if not _SUBFOLDER.fullmatch(folder.name):
        return []
    outer = _outer_folders(folder.parent)
    return [*outer, folder.parent] if os.path.isdir(folder.parent) else outer


@contextmanager
def _settled(folder: Path, kind: int) -> Iterator[None]:
    """Holds a lock of this `kind` on a folder in which no change is half made."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)

    def lock(kind: int) -> None:
        with suppress(OSError):  # network file systems may have no locks
            fcntl.flock(descriptor, kind)

    try:
        lock(kind)
        while _is_folder(folder / _COMMITTED / "new"):
            lock(fcntl.LOCK_EX)
            _finish(folder)
            lock(kind)
        yield
    finally:
        os.close(descriptor)


def _finish(folder: Path) -> None:
    """Carry out the committed change, from wherever that was stopped."""
    log = folder / _COMMITTED
    try:
        if _is_folder(log / "new"):  # unless another reader was quicker
            _apply(log / "new", log / "gone", folder)
            shutil.rmtree(folder / _DRAFT, ignore_errors=True)
            shutil.rmtree(log.rename(folder / _DRAFT), ignore_errors=True)  # gone in one step
    except OSError as error:
        raise InputError(
            f"The last save into {folder} is safe in {log}, but cannot be put in place: "
            f"{error.strerror}. Make the folder writable, or copy all of it to a place that is. "
            f"The next command that uses it finishes the save."
        ) from error


def _apply(new: Path, gone: Path, folder: Path) -> None:
    coming, going = _names(new), _names(gone)
    for name in filter((coming | going).__contains__, reversed(_DESCRIPTIONS)):
        (folder / name).unlink(missing_ok=True)
    _sync(folder)
    for name in sorted((coming | going).difference(_DESCRIPTIONS)):
        target = folder / name
        if _is_folder(target):
            _apply(new / name, gone / name, target)
            with suppress(OSError):  # unless something is left in it
                target.rmdir()
        elif name in coming:
            (new / name).replace(target)
        elif (gone / name).is_file():
            target.unlink(missing_ok=True)
    _sync(folder)
    for name in filter(coming.__contains__, _DESCRIPTIONS):
        (new / name).replace(folder / name)
    _sync(folder)


def _names(folder: Path) -> set[str]:
    return set(os.listdir(folder)) if _is_folder(folder) else set()


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path) and not path.is_symlink()


def _with_parent(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
