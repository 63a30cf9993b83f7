"""An array that rows are appended to."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from sweep_core.arrays import Array


class Rows:
    """Like a list of equal arrays, at the memory and speed of one array."""

    def __init__(self, *shape: int, dtype: DTypeLike = float) -> None:
        """`shape` is that of one row."""
        self._buffer = np.empty((64, *shape), dtype=dtype)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def all(self) -> Array:
        """A view of the rows, valid until the next is appended."""
        return self._buffer[: self._count]

    def append(self, row: ArrayLike) -> None:
        """Add one row."""
        if self._count == len(self._buffer):
            self._buffer = np.concatenate([self._buffer, np.empty_like(self._buffer)])
        self._buffer[self._count] = row
        self._count += 1

    def extend(self, rows: Array) -> None:
        """Add several."""
        if self._count + len(rows) > len(self._buffer):
            self._buffer = np.concatenate([self._buffer, np.empty_like(self._buffer), rows])
        self._buffer[self._count : self._count + len(rows)] = rows
        self._count += len(rows)
