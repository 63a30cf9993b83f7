"""One file of a bag, read in the best way that its condition allows."""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from pathlib import Path

from sweep_slam.recordings.storage import mcap, ros1, sqlite
from sweep_slam.recordings.storage.indexed import RosbagsStorage, SqliteStorage
from sweep_slam.recordings.storage.salvage import BlockParser, SalvagedStorage
from sweep_slam.recordings.storage.streams import DamageError, Record, Storage

ROS1, MCAP, SQLITE = "ROS 1 bag", "ROS 2 bag (MCAP)", "ROS 2 bag (SQLite)"
_FORMATS = {ros1.MAGIC: ROS1, mcap.MAGIC: MCAP, sqlite.MAGIC: SQLITE}


def storage_format(start: bytes) -> str | None:
    """The kind of bag file that begins with these bytes."""
    return next((name for magic, name in _FORMATS.items() if start.startswith(magic)), None)


class BagFile:
    """Uses the file's index, and salvages it as soon as that fails. It is never written to."""

    def __init__(
        self, path: Path, format: str, cleanup: ExitStack, warn: Callable[[str], None]
    ) -> None:
        self.path, self.format = path, format
        self._cleanup, self._warn = cleanup, warn
        self._file = cleanup.enter_context(path.open("rb"))
        self._log = path.resolve().with_name(f"{path.resolve().name}-wal")
        self._salvaged: Storage | None = None
        try:
            self.storage = self._indexed()
        except Exception:  # damaged bytes reach the libraries' asserts, lookups and allocations
            self.storage = self._salvage()

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """The records of these topics, in time order."""
        storage, latest = self.storage, -1
        streams = {number for number, s in storage.streams.items() if s.topic in topics}
        missing = sum(storage.sizes.get(number, 0) for number in streams)
        if missing and storage is not self._salvaged:
            try:
                for record in storage.records(streams):
                    latest, missing = record.time, missing - 1
                    yield record
            except Exception:  # as above; the count tells that the rest must be salvaged
                pass
        if missing > 0:
            salvaged = self._salvage()
            # rosbags numbers the streams as the file does, so the numbers still hold.
            yield from (record for record in salvaged.records(streams) if record.time > latest)

    def _indexed(self) -> Storage:
        if self.format != SQLITE:
            return RosbagsStorage(self.path, self.format == ROS1, self._cleanup)
        page_size, pages = sqlite.page_layout(self._file)
        # SQLite would have to write beside the file to read its log, and it ignores a torn page.
        if self._has_log() or self.path.stat().st_size != page_size * pages:
            raise DamageError("was not closed properly")
        return SqliteStorage(self.path, self._cleanup)

    def _has_log(self) -> bool:
        return self._log.is_file() and self._log.stat().st_size > 0

    def _salvage(self) -> Storage:
        if self._salvaged is None:
            self._salvaged = salvaged = SalvagedStorage(self._walker())
            count = sum(salvaged.sizes.get(number, 0) for number in salvaged.streams)
            if salvaged.damage:
                seconds = (salvaged.span[1] - salvaged.span[0]) * 1e-9
                saved = f"{count:,} messages over {seconds:.1f} s are" if count else "No message is"
                self._warn(f"{self.path.name} {salvaged.damage}. {saved} recovered from it.")
        return self._salvaged

    def _walker(self) -> BlockParser:
        if self.format == SQLITE:
            log = self._cleanup.enter_context(self._log.open("rb")) if self._has_log() else None
            return sqlite.SqliteWalker(self._file, log)
        return ros1.Ros1Walker(self._file) if self.format == ROS1 else mcap.McapWalker(self._file)
