"""Whether the sweeps agree with the map that they made."""

from collections.abc import Iterator

from scipy.ndimage import uniform_filter1d

from sweep_core.arrays import Array
from sweep_core.mapping.consistency import Conflicts
from sweep_slam.verdict.run_log import Finding
from sweep_slam.verdict.views import Views

_WINDOW, _FEWEST_PIECES = 15, 30  # scans, which are about 2 m; and pieces of wall among them
# People leave walls in free space, and beams pass through glass and doors. Only a wrong pose does
# much of either, or a fair share of both.
_IN_FREE, _BOTH, _THROUGH = 0.26, 0.13, 0.4
_ALL_IN_FREE, _ALL_THROUGH = 0.085, 0.19  # over the whole run
_FATAL = 0.5


def findings_of_walls(times: Array, views: Views) -> Iterator[Finding]:
    """For sweeps at `times`."""
    in_free, through = _shares(views.counts)
    if (wrong := _contradicted(in_free, through)).any():
        text = (
            "the sweeps contradict the map: walls are doubled, or lie where others saw through. "
            "The track slipped, or a loop is open. Drive there more slowly, and record odometry."
        )
        yield Finding(views.at(times, wrong), text, bool(in_free.max() > _FATAL))
    elif _is_smeared(views.counts):
        text = (
            "the walls are smeared. The sensor tilts, or its beams' times are wrong, or much moves "
            "round it. Turn more slowly, or set scan.timing."
        )
        yield Finding(views.at(times, (in_free > _ALL_IN_FREE) | (through > _ALL_THROUGH)), text)


def is_contradicted(views: Views) -> bool:
    """Whether the map contradicts the sweeps of any interval."""
    return bool(_contradicted(*_shares(views.counts)).any())


def _shares(counts: Conflicts) -> tuple[Array, Array]:
    pieces, in_free, through = (
        _WINDOW * uniform_filter1d(n, _WINDOW, mode="constant") for n in counts[:3]
    )
    return in_free / (pieces + _FEWEST_PIECES), through / (pieces + _FEWEST_PIECES)


def _contradicted(in_free: Array, through: Array) -> Array:
    return (in_free > _IN_FREE) | ((in_free > _BOTH) & (through > _THROUGH))


def _is_smeared(counts: Conflicts) -> bool:
    total = counts.pieces.sum() + _FEWEST_PIECES
    return bool(
        counts.in_free.sum() > _ALL_IN_FREE * total or counts.through.sum() > _ALL_THROUGH * total
    )
