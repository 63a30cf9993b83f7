"""Thins free space to a line of cells with the same loops, and prunes the line's spurs."""

import numpy as np
from scipy import sparse

from sweep_core.arrays import Array, kernel

# A branch counts if it leads this far beyond the free circle that it leaves. The branch into a
# square corner leads 0.41 radii beyond it, less 0.41 of the robot's own.
_LEAST_DEPTH, _LEAST_DEPTH_IN_RADII = 0.45, 0.35


def _removable_patterns() -> Array:
    """For each ring of eight neighbours: whether its middle is no bridge and no end of a line."""
    ring = (np.arange(256)[:, None] >> np.arange(8)) & 1
    empty = 1 - ring
    pieces = (empty - empty * np.roll(empty, -1, 1) * np.roll(empty, -2, 1))[:, ::2].sum(axis=1)
    return (pieces == 1) & (ring.sum(axis=1) > 1)


_REMOVABLE = _removable_patterns()


def thin(region: Array, heights: Array, pinned: Array) -> Array:
    """The flat indices of the ridge of `heights` in the mask `region`, whose border is empty.

    The ridge has the region's loops, and reaches the cells with the flat indices `pinned`.
    """
    width = region.shape[1]
    loose = region.copy()
    loose.flat[pinned] = False
    cells = np.flatnonzero(loose)
    # Equal heights taken row by row would unzip a ridge that is two cells wide from its end.
    order = heights.ravel()[cells] + 1e-4 * (cells % width % 2) + 2e-4 * (cells // width % 2)
    ridge = region.ravel().copy()
    _erode(ridge, width, cells[np.argsort(order, kind="stable")], _REMOVABLE)
    return np.flatnonzero(ridge)


@kernel
def _erode(ridge: Array, width: int, queue: Array, removable: Array) -> None:
    ring = (1, width + 1, width, width - 1, -1, -width - 1, -width, 1 - width)
    count, before = len(queue), len(queue) + 1
    while count < before:
        before, count = count, 0
        for i in range(before):
            cell, pattern = queue[i], 0
            for bit in range(8):
                if ridge[cell + ring[bit]]:
                    pattern += 1 << bit
            if removable[pattern]:
                ridge[cell] = False
            else:
                queue[count] = cell
                count += 1


def link_cells(cells: Array, width: int) -> sparse.csr_matrix:
    """Distances, in cells, between neighbours among sorted flat indices. No loop is empty."""

    def has(offset: int) -> Array:
        found = np.minimum(np.searchsorted(cells, cells + offset), len(cells) - 1)
        return cells[found] == cells + offset

    right, up, left, up_right = has(1), has(width), has(-1), has(width + 1)
    kinds = [
        (1, 1.0, right & ~(up & up_right)),
        (width, 1.0, up),
        (width + 1, 2**0.5, up_right & ~right & ~up),
        (width - 1, 2**0.5, has(width - 1) & ~left & ~up),
    ]
    starts = np.concatenate([np.flatnonzero(mask) for _, _, mask in kinds])
    ends = np.concatenate([np.searchsorted(cells, cells[mask] + step) for step, _, mask in kinds])
    lengths = np.concatenate([np.full(mask.sum(), length) for _, length, mask in kinds])
    links = sparse.csr_matrix((lengths, (starts, ends)), shape=(len(cells), len(cells)))
    return links + links.T


def without_spurs(links: sparse.csr_matrix, clearance: Array, pinned: Array) -> Array:
    """A mask of the cells on loops, on the way to `pinned` cells, and on branches with depth."""
    fixed = np.zeros(len(clearance), dtype=bool)
    fixed[pinned] = True
    starts, neighbours = links.indptr.astype(np.int64), links.indices.astype(np.int64)
    return _peel(starts, neighbours, links.data, clearance, fixed)


@kernel
def _peel(
    starts: Array, neighbours: Array, lengths: Array, clearance: Array, fixed: Array
) -> Array:
    """Works inwards from each tip, carrying how far the farthest wall behind it is."""
    reach, keep = clearance.copy(), fixed.copy()
    degree = starts[1:] - starts[:-1]
    for tip in range(len(degree)):
        cell = tip
        while degree[cell] == 1 and not fixed[cell]:
            degree[cell] = 0
            least = _LEAST_DEPTH + _LEAST_DEPTH_IN_RADII * clearance[cell]
            keep[cell] |= reach[cell] - clearance[cell] > least
            link = starts[cell]
            while degree[neighbours[link]] == 0:
                link += 1
            inner = neighbours[link]
            degree[inner] -= 1
            reach[inner] = max(reach[inner], reach[cell] + lengths[link])
            keep[inner] |= keep[cell]
            cell = inner
    for cell in range(len(degree)):
        keep[cell] |= degree[cell] > 0
    return keep
