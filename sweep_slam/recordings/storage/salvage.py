"""Reads a storage file with no help from its index, which a recorder writes last."""

import heapq
import math
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from sweep_slam.recordings.storage.streams import DamageError, Record, Stream

_RUN_BYTES = 1 << 20


class BlockParser(Protocol):
    """Parses one format block by block: a chunk, a page or a lone record."""

    start: int
    """The position of the first block."""

    @property
    def streams(self) -> dict[int, Stream]:
        """Those declared by the blocks read so far."""

    def after(self, position: int) -> int | None:
        """The position of the next block, or None if there is none at `position`.

        Raises `DamageError` if what is there is no block, or the file ends too soon.
        """

    def records(self, position: int) -> Iterator[Record]:
        """The records in a block. Raises `DamageError` after the last one that is whole."""


@dataclass
class _Run:
    """Neighbouring blocks, small enough to sort in memory."""

    start: int
    end: int = 0
    earliest: float = math.inf
    streams: set[int] = field(default_factory=set)


class SalvagedStorage:
    """Walks through the file once, and remembers where each stretch of time lies."""

    def __init__(self, walker: BlockParser) -> None:
        self.damage = ""
        """What is wrong with the file, if anything."""
        self.sizes: dict[int, int] = Counter()
        self._walker = walker
        self._runs = [_Run(walker.start)]
        latest = 0
        for position, following in self._blocks(walker.start, math.inf):
            if position - self._runs[-1].start >= _RUN_BYTES:
                self._runs.append(_Run(position))
            run = self._runs[-1]
            run.end = following
            for time, stream, _ in self._whole_records(position):
                self.sizes[stream] += 1
                run.streams.add(stream)
                run.earliest, latest = min(run.earliest, time), max(latest, time)
        self._runs.sort(key=lambda run: run.earliest)
        self.streams = dict(walker.streams)
        self.span = (int(min(self._runs[0].earliest, latest)), latest)

    def records(self, streams: Collection[int]) -> Iterator[Record]:
        """The records of these streams, in time order."""
        waiting: list[tuple[int, int, int, Record]] = []
        for run in self._runs:
            if run.streams.isdisjoint(streams):
                continue
            while waiting and waiting[0][0] < run.earliest:
                yield heapq.heappop(waiting)[-1]
            for position, _ in self._blocks(run.start, run.end):
                for index, record in enumerate(self._whole_records(position)):
                    if record.stream in streams:
                        heapq.heappush(waiting, (record.time, position, index, record))
        while waiting:
            yield heapq.heappop(waiting)[-1]

    def _blocks(self, position: int, end: float) -> Iterator[tuple[int, int]]:
        try:
            while position < end and (following := self._walker.after(position)) is not None:
                yield position, following
                position = following
        except DamageError as error:
            self.damage = str(error)  # this explains any fault in the block before

    def _whole_records(self, position: int) -> Iterator[Record]:
        try:
            yield from self._walker.records(position)
        except DamageError as error:
            self.damage = self.damage or str(error)
        except (struct.error, ValueError, LookupError):
            self.damage = self.damage or "has a damaged record"
