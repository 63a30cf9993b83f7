"""Saves a node's results on another thread, so that no map is ever replaced or lost."""

import os
import tempfile
import time
import traceback
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from rclpy.node import Node

from sweep_core.errors import InputError
from sweep_slam.outputs import keeping
from sweep_slam.outputs.atomic import check_writable
from sweep_slam.outputs.transaction import changing
from sweep_slam.result import Result
from sweep_slam.ros.parameters.node_parameters import NodeParameters


class Occasion(Enum):
    """Why a map is saved."""

    REQUEST = 0
    """The user asked for this very map, so a later save does not take its place."""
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

    identity: tuple[int, int] | None  # tells its files from anyone else's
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
            with changing(parent) as change:
                name = keeping.next_name(parent, f"{self._name}-{time.strftime('%Y%m%d')}")
                keeping.mark_automatic(change.draft / name)
            folder = self._own_folders[parent] = parent / name
            for note in keeping.prune(parent, None, self._parameters.automatic_copies, [folder]):
                self._logger.info(note)
        return folder.absolute()

    def _write(self, result: Result, occasion: Occasion, folder: Path, problems: list[str]) -> Path:
        """Gives the folder that it went to."""
        from sweep_slam.outputs.folder import save_pass, save_result

        copies, scans = self._parameters.automatic_copies, len(result.stamps)
        last = self._written.get(folder, _Written(None, 0, False))
        if occasion is Occasion.END_OF_PASS:
            receipt = save_pass(result, folder, copies)
            self._written[folder] = replace(last, scans=-1)  # no later save is of that map
        else:
            is_same_map = last.scans == scans
            requested = occasion is Occasion.REQUEST or (last.requested and is_same_map)
            receipt = save_result(
                result,
                folder,
                copies=copies,
                last=last.identity,
                supersedes_last=is_same_map or not last.requested,
                stays_automatic=not requested and folder != self._chosen,
            )
            self._written[folder] = _Written(receipt.identity, scans, requested)
        for note in receipt.notes:
            self._logger.info(note)
        if isinstance(receipt.failure, InputError):
            problems.append(f"Only the path and the state can be saved. {receipt.failure}")
        elif receipt.failure:
            lines = traceback.format_exception(receipt.failure)
            problems.append(f"Some files are missing:\n{''.join(lines)}")
        return receipt.folder
