"""Saves a node's results on another thread, so that no map is ever replaced or lost."""

import fcntl
import os
import shutil
import tempfile
import time
import traceback
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from rclpy.node import Node

from sweep_core.errors import InputError
from sweep_core.mapping.occupancy import MapTooLargeError
from sweep_slam.outputs import keeping
from sweep_slam.outputs.atomic import check_writable
from sweep_slam.result import Result
from sweep_slam.ros.parameters.node_parameters import NodeParameters


class Occasion(Enum):
    """Why a map is saved."""

    REQUEST = 0
    """The user asked for this very map, so it is kept for good."""
    ROUTINE = 1
    """Autosave or shutdown. A later save of the same map takes its place."""
    END_OF_PASS = 2
    """A reset or a looping bag is about to drop the map."""


class Saved(NamedTuple):
    """How a save went."""

    success: bool
    """Whether all of it is in the folder that was meant."""
    text: str


@dataclass(frozen=True)
class _Written:
    """The last save into the output folder."""

    identity: tuple[int, int]  # tells its files from anyone else's
    scans: int
    requested: bool


class Saver:
    """Writes into the output folder or, if none is set, into a new one under `ROS_HOME`."""

    def __init__(self, node: Node, parameters: NodeParameters) -> None:
        self.estimator_seconds = 0.0
        """The CPU time spent in pipeline and back end so far."""
        self._logger, self._parameters = node.get_logger(), parameters
        self._worker = ThreadPoolExecutor(1, "save")
        self._name = node.get_fully_qualified_name().strip("/").replace("/", "-")
        self._home = Path(os.environ.get("ROS_HOME") or "~/.ros", "sweep_slam").expanduser()
        self._own_folders: dict[Path, Path] = {}  # by parent
        self._chosen: Path | None = None
        self._written: dict[Path, _Written] = {}
        self.choose_folder(parameters.output_folder)

    @property
    def has_chosen_folder(self) -> bool:
        """Whether the user has named one."""
        return self._chosen is not None

    def choose_folder(self, name: str) -> None:
        """Save there from now on; with no name, under `ROS_HOME`. Raises `InputError`."""
        folder = Path(name).expanduser().absolute() if name else None
        if folder is not None:
            known = Path(self._parameters.localize).expanduser().resolve()
            if self._parameters.localize and folder.resolve() in (known, known.parent):
                folder /= "localized"  # the map must stay where the next launch looks for it
            check_writable(folder)
        self._chosen = folder

    def save(self, result: Result, occasion: Occasion) -> "Future[Saved]":
        """Start to write. How it went is also logged."""
        report = {"estimator_seconds": self.estimator_seconds, **result.report}
        result = replace(result, report=report)
        return self._worker.submit(self._save_somewhere, result, occasion, self._chosen)

    def close(self) -> None:
        """Finish writing."""
        self._worker.shutdown()

    def _save_somewhere(self, result: Result, occasion: Occasion, chosen: Path | None) -> Saved:
        problems: list[str] = []
        spare = Path(tempfile.gettempdir(), f"sweep_slam-{os.getuid()}")
        for place in [*([chosen] if chosen else []), self._home, spare]:
            try:
                folder = place if place is chosen else self._own_folder(place)
                folder = self._write(result, occasion, folder, problems)
            except (InputError, OSError) as error:
                problems.append(f"Saving to {place} failed: {error}")
                continue
            text = " ".join([*problems, f"Saved {len(result.stamps)} scans to {folder}"])
            break
        else:
            text = " ".join([*problems, "THE MAP IS NOT SAVED."])
        if problems:
            self._logger.error(text)
        else:
            self._logger.info(text)
        if occasion is Occasion.END_OF_PASS and problems:
            self._written.clear()  # so what is left of that map is not taken for the next one's
        return Saved(not problems, text)

    def _own_folder(self, parent: Path) -> Path:
        folder = self._own_folders.get(parent)
        if folder is None or not folder.is_dir():
            stem = f"{self._name}-{time.strftime('%Y%m%d')}"
            folder = self._own_folders[parent] = keeping.new_numbered_folder(parent, stem)
            keeping.mark(folder, automatic=True)
            self._prune(parent)
        return folder.absolute()

    def _write(self, result: Result, occasion: Occasion, folder: Path, problems: list[str]) -> Path:
        """The files are made apart, so that a failure leaves what was there as it was."""
        from sweep_slam.outputs.folder import write_result

        with _draft_in(folder) as draft:
            try:
                write_result(result, draft)
            except MapTooLargeError as error:
                problems.append(f"Only the path and the state can be saved. {error}")
            except InputError:
                raise
            except Exception:  # a bug in drawing must not cost the state, which is written first
                problems.append(f"Some files are missing:\n{traceback.format_exc()}")
            if occasion is not Occasion.END_OF_PASS:
                self._replace(folder, draft, len(result.stamps), occasion is Occasion.REQUEST)
                return folder
            kept = keeping.new_numbered_folder(folder, "pass")
            keeping.move_result(draft, kept)
            keeping.mark(kept, automatic=True)
            if last := self._written.get(folder):
                self._written[folder] = replace(last, scans=-1)  # no later save is of that map
            self._prune(folder)
            return kept

    def _replace(self, folder: Path, draft: Path, scans: int, requested: bool) -> None:
        last = self._written.get(folder)
        is_ours = last is not None and last.identity == _identity(folder)
        if last is not None and is_ours and (not last.requested or last.scans == scans):
            requested = requested or last.requested
        elif earlier := keeping.set_aside(folder):
            self._logger.info(f"The map that was in {folder} is kept in {earlier}")
        keeping.move_result(draft, folder)
        self._written[folder] = _Written(_identity(folder), scans, requested)
        if requested or folder == self._chosen:
            keeping.mark(folder, automatic=False)

    def _prune(self, parent: Path) -> None:
        with suppress(OSError):  # as when another node prunes too
            for folder in keeping.prune(parent, self._parameters.automatic_copies):
                self._logger.info(f"Removed {folder}, as it was over node.automatic_copies.")


def _identity(folder: Path) -> tuple[int, int]:
    with suppress(OSError):
        status = (folder / "trajectory.tum").stat()
        return status.st_ino, status.st_mtime_ns
    return 0, 0


@contextmanager
def _draft_in(folder: Path) -> Iterator[Path]:
    """An empty hidden folder. Nodes that share `folder` take turns."""
    folder.mkdir(parents=True, exist_ok=True)
    lock, draft = os.open(folder, os.O_RDONLY), folder / ".saving"
    try:
        with suppress(OSError):  # network file systems may have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        shutil.rmtree(draft, ignore_errors=True)  # of a node that was killed
        draft.mkdir()
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        os.close(lock)
