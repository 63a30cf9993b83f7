"""Finds the landmarks in a radar sweep, and the space that it shows to be free."""

import math

import numpy as np
from scipy.ndimage import minimum_filter1d

from radar_fmt_slam.echoes import (
    Azimuths,
    Cells,
    Echoes,
    Landmarks,
    Rays,
    doppler_gains,
    unit_vectors,
)
from radar_fmt_slam.surfaces import broad_echoes, near_edges
from sweep_core.arrays import Array, kernel
from sweep_core.measurements import RadarSweep

_BINS, _ROWS = 700, 400  # finer sweeps are averaged down to about this
_MOST_LANDMARKS = 500
_SHAPE_SHARE = 0.05  # of a peak's own second moments, which its place is uncertain by
_WINDOW = 0.02  # of the reach: how far round a peak its shape is measured
_FLOOR = 0.18  # cells: the deviation of a peak that has no extent
_WEAK = 2.0  # how much more the variance of a peak at the threshold is
_WANDERING = 4.0  # and that of one within a broad echo
_GOLDEN = 0.618034  # its multiples spread evenly
_CLEARING_RAYS = 480
_CREST_BINS = 5
_SHARP = 0.008  # of the reach: a beam no wider than this places all that it meets
_CLEAR_SHARE = 0.4  # of the reach, beyond which too much is missed to call any space free
_BESIDE = math.radians(6.0)
_SOLID = 1.5  # the strength of an obstacle


def echoes_in(strength: Array, beams: Azimuths, ranges: Array) -> Echoes:
    """`strength` (rows, bins) is in multiples of the threshold."""
    rows, bins = np.divmod(np.flatnonzero(strength > 1.0), len(ranges))
    depth = float(ranges[1] - ranges[0])
    cells = Cells(rows, ranges[bins], strength[rows, bins].astype(float), depth)
    peaks = _peaks(strength, rows, bins)
    peaks = peaks[np.argsort(-peaks[:, 2], kind="stable")[:_MOST_LANDMARKS]]
    places, covariances = peaks[:, :2], _peak_covariances(peaks, strength, beams.step, ranges)
    if (broad := broad_echoes(strength, beams.step)).any():
        edges = near_edges(strength, broad, ranges, beams.step)
        covariances[broad[tuple(np.rint(places.T).astype(int))]] *= _WANDERING
        # Edge points take turns with the peaks, so that the first few of all hold both.
        order = np.argsort(
            np.r_[np.linspace(0, 1, len(peaks)), np.arange(len(edges.rows)) * _GOLDEN % 1]
        )
        places = np.vstack([places, np.column_stack(edges[:2])])[order]
        covariances = np.vstack([covariances, edges.covariances])[order]
    landmarks = _landmarks(places, covariances, beams, ranges)
    return Echoes(
        beams,
        cells,
        landmarks,
        lambda: _rays(strength, peaks, ranges, beams.step),
        float(ranges[-1]),
    )


def coarsened(sweep: RadarSweep, twist: Array, rows_joined: int) -> tuple[Array, Azimuths, Array]:
    """The power as float32 (rows, bins), its beams, and the range of each bin."""
    power, origin, doppler = sweep.power, sweep.origin[:2], sweep.doppler
    if np.ptp(doppler) > 0:
        # Alternating chirps shift neighbouring rows apart, which would split every peak.
        gains = doppler_gains(unit_vectors(sweep.azimuths), doppler, origin)
        shifts = np.rint(gains @ twist / sweep.bin_size).astype(int)
        power = np.array([np.roll(row, shift) for row, shift in zip(power, shifts.tolist())])
        doppler = np.zeros_like(doppler)
    tall, wide = (max(round(side / most), 1) for side, most in zip(power.shape, (_ROWS, _BINS)))
    tall *= rows_joined
    power = _block_means(np.array(power, order="C"), tall, wide)  # a copy is never read-only
    rows, bins = power.shape
    offsets, azimuths, doppler = (
        values[: rows * tall].reshape(rows, tall).mean(axis=1)
        for values in (sweep.offsets, np.unwrap(sweep.azimuths), doppler)
    )
    step = float(abs(azimuths[-1] - azimuths[0])) / (rows - 1)
    ranges = sweep.first_range + sweep.bin_size * (wide * np.arange(bins) + 0.5 * (wide - 1))
    return power, Azimuths(offsets, azimuths, doppler, origin.copy(), step), ranges


@kernel
def _block_means(power: Array, tall: int, wide: int) -> Array:
    means = np.zeros((power.shape[0] // tall, power.shape[1] // wide), dtype=np.float32)
    share = np.float32(1 / (tall * wide))
    for i in range(tall * len(means)):
        for first in range(wide):
            source, target = power[i, first::wide], means[i // tall]
            for j in range(len(target)):
                target[j] += share * source[j]
    return means


@kernel
def _peaks(strength: Array, rows: Array, bins: Array) -> Array:
    """Row, bin and strength (n, 3) of each local maximum, placed by parabolas."""
    peaks, count = np.empty((len(rows), 3)), 0
    for k in range(len(rows)):
        i, j = rows[k], bins[k]
        if not (0 < i < strength.shape[0] - 1 and 0 < j < strength.shape[1] - 1):
            continue
        top, highest = strength[i, j], True
        for n in range(4):  # each neighbour and its opposite; of equals, the first wins
            di, dj = n // 3 - 1, n % 3 - 1
            highest &= top > strength[i + di, j + dj] and top >= strength[i - di, j - dj]
        if highest:
            peaks[count, 0] = i + _vertex(strength[i - 1, j], top, strength[i + 1, j])
            peaks[count, 1] = j + _vertex(strength[i, j - 1], top, strength[i, j + 1])
            peaks[count, 2] = top
            count += 1
    return peaks[:count]


@kernel
def _vertex(before: float, top: float, after: float) -> float:
    return 0.5 * (after - before) / (2 * top - before - after)


def _peak_covariances(peaks: Array, strength: Array, step: float, ranges: Array) -> Array:
    """(n, 2, 2) as in `Edges`."""
    depth = ranges[1] - ranges[0]
    widths = (ranges[0] + depth * peaks[:, 1]) * step
    moments = _moments(strength, peaks, _WINDOW * ranges[-1] / widths, _WINDOW * ranges[-1] / depth)
    in_cells = _SHAPE_SHARE * moments + _FLOOR**2 * np.eye(2)
    in_cells *= (0.5 + _WEAK / peaks[:, 2] ** 2)[:, None, None]
    sides = np.column_stack([np.maximum(widths, depth), np.full(len(peaks), depth)])
    return in_cells * sides[:, :, None] * sides[:, None]


def _landmarks(places: Array, covariances: Array, beams: Azimuths, ranges: Array) -> Landmarks:
    """`places` (n, 2) are rows and bins."""
    offsets, azimuths, betas = (
        np.interp(places[:, 0], np.arange(len(values)), values) for values in beams[:3]
    )
    distances = ranges[0] + (ranges[1] - ranges[0]) * places[:, 1]
    outwards = unit_vectors(azimuths)
    sense = math.copysign(1.0, beams.azimuths[-1] - beams.azimuths[0])
    axes = np.stack([sense * unit_vectors(azimuths + 0.5 * math.pi), outwards], axis=2)
    return Landmarks(
        offsets,
        beams.origin + outwards * distances[:, None],
        axes @ covariances @ axes.transpose(0, 2, 1),
        outwards[:, :, None] * doppler_gains(outwards, betas, beams.origin)[:, None, :],
    )


@kernel
def _moments(strength: Array, peaks: Array, heights: Array, width: float) -> Array:
    """Second moments (n, 2, 2), in rows and bins, of the bright cells round each peak."""
    moments = np.zeros((len(peaks), 2, 2))
    for k in range(len(peaks)):
        row, column, half = peaks[k, 0], peaks[k, 1], 0.5 * peaks[k, 2]
        height, total, down, both, across = min(max(heights[k], 3.0), 12.0), 1e-9, 0.0, 0.0, 0.0
        first, last = max(int(column - width), 0), min(int(column + width + 2), strength.shape[1])
        for i in range(max(int(row - height), 0), min(int(row + height + 2), len(strength))):
            for j in range(first, last):
                weight = max(strength[i, j] - half, 0.0)
                total += weight
                down += weight * (i - row) * (i - row)
                both += weight * (i - row) * (j - column)
                across += weight * (j - column) * (j - column)
        moments[k, 0, 0], moments[k, 1, 1] = down / total, across / total
        moments[k, 0, 1] = moments[k, 1, 0] = both / total
    return moments


def _rays(strength: Array, peaks: Array, ranges: Array, step: float) -> Rays:
    """Each beam is free up to its first echo. What lies behind that is left to the mosaic.

    A wall that a beam grazes may give none, so a beam is free no further than those beside it,
    and a silent stretch not at all. A wide beam draws a far echo out into an arc, of which only
    the peak is an obstacle.
    """
    solid, depth = strength > _SOLID, ranges[1] - ranges[0]
    blocked, firsts = solid.any(axis=1), solid.argmax(axis=1)
    fronts = np.where(blocked, ranges[firsts], np.inf)
    echoing = strength > 1.0
    nearest = np.where(echoing.any(axis=1), ranges[echoing.argmax(axis=1)], np.inf)
    free = minimum_filter1d(nearest, 2 * math.ceil(_BESIDE / step) + 1, mode="wrap")
    # An echo's foot is nearer than its crest.
    within = np.minimum(firsts[:, None] + np.arange(_CREST_BINS), len(ranges) - 1)
    crests = ranges[firsts] + depth * np.take_along_axis(strength, within, axis=1).argmax(axis=1)
    is_first = fronts < nearest + _CREST_BINS * depth
    sharp = np.flatnonzero(blocked & is_first & (crests * step < _SHARP * ranges[-1]))
    distances = ranges[0] + depth * peaks[:, 1]
    exposed = distances < nearest[np.rint(peaks[:, 0]).astype(int)] + _CREST_BINS * depth
    exposed &= peaks[:, 2] > _SOLID
    between = np.linspace(0, len(strength) - 1, _CLEARING_RAYS)
    clear = free[np.rint(between).astype(int)] - depth
    between, clear = between[np.isfinite(clear)], clear[np.isfinite(clear)]
    beams = np.r_[between, sharp, peaks[exposed, 0]]
    order = np.argsort(beams, kind="stable")
    lengths = np.r_[clear.clip(max=_CLEAR_SHARE * ranges[-1]), crests[sharp], distances[exposed]]
    return Rays(beams[order], lengths[order], order >= len(between))
