"""The particles' family tree, from which any one's whole path is read."""

import numpy as np

from sweep_core.arrays import Array, kernel

_DEPTH = 1024  # generations kept for every particle; older ones are kept for one lineage


class Ancestry:
    """One generation for each update of the filter."""

    def __init__(self, particles: int) -> None:
        self._trunk = np.empty((0, 3))
        self._nodes = np.empty((_DEPTH, particles, 3))
        self._parents = np.empty((_DEPTH, particles), dtype=np.int64)
        self._depth = 0

    def __len__(self) -> int:
        return len(self._trunk) + self._depth

    @property
    def is_full(self) -> bool:
        """Whether `prune` must come before the next `add`."""
        return self._depth == _DEPTH

    def add(self, parents: Array, poses: Array) -> None:
        """Record each particle's index in the generation before, and its pose (n, 3)."""
        self._nodes[self._depth], self._parents[self._depth] = poses, parents
        self._depth += 1

    def path(self, particle: int) -> Array:
        """The poses (generations, 3) of a particle's lineage."""
        return np.vstack([self._trunk, self._lineage(particle)])

    def prune(self, particle: int) -> Array:
        """Settle the older half on one particle's lineage. Returns which (n,) descend from it."""
        half = self._depth // 2
        self._trunk = np.vstack([self._trunk, self._lineage(particle)[:half]])
        forebears = np.arange(self._parents.shape[1])
        for parents in self._parents[half : self._depth][::-1]:
            forebears = parents[forebears]
        self._nodes[:half], self._parents[:half] = self._nodes[half:], self._parents[half:]
        self._depth = half
        return forebears == forebears[particle]

    def _lineage(self, particle: int) -> Array:
        indices = _trace(self._parents[: self._depth], particle)
        return self._nodes[np.arange(self._depth), indices]


@kernel
def _trace(parents: Array, particle: int) -> Array:
    indices = np.empty(len(parents), np.int64)
    for generation in range(len(parents) - 1, -1, -1):
        indices[generation] = particle
        particle = parents[generation, particle]
    return indices
