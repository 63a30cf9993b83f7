"""Takes the speckle out of a radar sweep, and finds its landmarks."""

import math

import cv2
import numpy as np

from radar_fmt_slam.echoes import (
    Beams,
    Cells,
    Echoes,
    Landmarks,
    Rays,
    doppler_gains,
    no_echoes,
    unit_vectors,
)
from sweep_core.arrays import Array, kernel
from sweep_core.measurements import RadarSweep

_BINS, _ROWS = 700, 400  # finer sweeps are averaged down to about this
_LEAST_SIDE = 8
_BLUR = 0.65  # cells
_LEAST_NOISE = 0.5  # grey levels: what rounding alone leaves
_MOST_LANDMARKS = 600
_SHAPE_SHARE = 0.05  # of a peak's own second moments, which its place is uncertain by
_WINDOW = 0.02
_FLOOR = 0.18
_WEAK = 2.0
_RAYS = 720
_CLEAR_SHARE = 0.4  # of the reach, which a silent beam shows to be free
_SOLID = 2.0  # the strength of an obstacle


def radar_echoes(sweep: RadarSweep, threshold: float, twist: Array) -> Echoes:
    """`threshold` is in deviations of the noise. `twist` is a guess at the base's velocity."""
    if min(sweep.power.shape) < _LEAST_SIDE:
        return no_echoes()
    power, beams, ranges = _coarsened(sweep, twist)
    strength = _above_noise(power) / threshold
    rows, bins = np.divmod(np.flatnonzero(strength > 1.0), len(ranges))
    depth = float(ranges[1] - ranges[0])
    cells = Cells(rows, ranges[bins], strength[rows, bins].astype(float), depth)
    peaks = _peaks(strength, rows, bins)
    peaks = peaks[np.argsort(-peaks[:, 2], kind="stable")[:_MOST_LANDMARKS]]
    landmarks = _landmarks(peaks, strength, beams, ranges)
    return Echoes(beams, cells, landmarks, _rays(strength, peaks, ranges), float(ranges[-1]))


def _coarsened(sweep: RadarSweep, twist: Array) -> tuple[Array, Beams, Array]:
    """The power as float32 (rows, bins), its beams, and the range of each bin."""
    power, origin, doppler = sweep.power, sweep.origin[:2], sweep.doppler
    if np.ptp(doppler) > 0:
        # Alternating chirps shift neighbouring rows apart, which would split every peak.
        gains = doppler_gains(unit_vectors(sweep.azimuths), doppler, origin)
        shifts = np.rint(gains @ twist / sweep.bin_size).astype(int)
        power = np.array([np.roll(row, shift) for row, shift in zip(power, shifts.tolist())])
        doppler = np.zeros_like(doppler)
    tall, wide = (max(round(side / most), 1) for side, most in zip(power.shape, (_ROWS, _BINS)))
    rows, bins = len(power) // tall, power.shape[1] // wide
    whole = power[: rows * tall, : bins * wide]
    power = cv2.resize(whole, (bins, rows), interpolation=cv2.INTER_AREA).astype(np.float32)
    offsets, azimuths, doppler = (
        values[: rows * tall].reshape(rows, tall).mean(axis=1)
        for values in (sweep.offsets, np.unwrap(sweep.azimuths), doppler)
    )
    step = float(abs(azimuths[-1] - azimuths[0])) / (rows - 1)
    ranges = sweep.first_range + sweep.bin_size * (wide * np.arange(bins) + 0.5 * (wide - 1))
    return power, Beams(offsets, azimuths, doppler, origin.copy(), step), ranges


def _above_noise(power: Array) -> Array:
    """The smoothed power over the noise floor, in deviations of the noise."""
    level = cv2.GaussianBlur(power, (5, 5), _BLUR)
    # The floor changes with range, and a saturated receiver lifts it along a whole beam.
    floor = np.median(level[:: max(len(level) // 50, 1)], axis=0)
    level -= cv2.blur(floor[None], (5, 1))
    level -= np.median(level[:, :: max(level.shape[1] // 80, 1)], axis=1)[:, None]
    noise = 1.4826 * float(np.median(np.abs(level[::5, ::5])))
    return level / max(noise, _LEAST_NOISE)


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


def _landmarks(peaks: Array, strength: Array, beams: Beams, ranges: Array) -> Landmarks:
    offsets, azimuths, betas = (
        np.interp(peaks[:, 0], np.arange(len(values)), values) for values in beams[:3]
    )
    depth = ranges[1] - ranges[0]
    distances = ranges[0] + depth * peaks[:, 1]
    outwards = unit_vectors(azimuths)
    sense = math.copysign(1.0, beams.azimuths[-1] - beams.azimuths[0])
    onwards = sense * unit_vectors(azimuths + 0.5 * math.pi)
    widths = distances * beams.step
    moments = _moments(strength, peaks, _WINDOW * ranges[-1] / widths, _WINDOW * ranges[-1] / depth)
    in_cells = _SHAPE_SHARE * moments + _FLOOR**2 * np.eye(2)
    in_cells *= (0.5 + _WEAK / peaks[:, 2] ** 2)[:, None, None]
    axes = np.stack([onwards * np.maximum(widths, depth)[:, None], outwards * depth], axis=2)
    return Landmarks(
        offsets,
        beams.origin + outwards * distances[:, None],
        axes @ in_cells @ axes.transpose(0, 2, 1),
        outwards[:, :, None] * doppler_gains(outwards, betas, beams.origin)[:, None, :],
    )


@kernel
def _moments(strength: Array, peaks: Array, heights: Array, width: float) -> Array:
    """Second moments (n, 2, 2), in rows and bins, of the bright cells round each peak."""
    moments = np.zeros((len(peaks), 2, 2))
    for k in range(len(peaks)):
        row, column, half = peaks[k, 0], peaks[k, 1], 0.5 * peaks[k, 2]
        height, total = min(max(heights[k], 3.0), 12.0), 1e-9
        for i in range(max(int(row - height), 0), min(int(row + height + 2), len(strength))):
            last = min(int(column + width + 2), strength.shape[1])
            for j in range(max(int(column - width), 0), last):
                weight = strength[i, j] - half
                if weight > 0:
                    total += weight
                    moments[k, 0, 0] += weight * (i - row) ** 2
                    moments[k, 0, 1] += weight * (i - row) * (j - column)
                    moments[k, 1, 1] += weight * (j - column) ** 2
        moments[k, 0, 0] /= total
        moments[k, 1, 1] /= total
        moments[k, 0, 1] = moments[k, 1, 0] = moments[k, 0, 1] / total
    return moments


def _rays(strength: Array, peaks: Array, ranges: Array) -> Rays:
    """Space is free up to a beam's first solid echo. Beyond it, only peaks are believed.

    A wide beam draws every far echo out into an arc, of which only the peak is real.
    """
    solid, clear = strength > _SOLID, round(_CLEAR_SHARE * len(ranges))
    firsts = np.where(solid[:, :clear].any(axis=1), solid[:, :clear].argmax(axis=1), clear)
    between = np.linspace(0, len(strength) - 1, _RAYS)
    ends = np.maximum(firsts[np.rint(between).astype(int)] - 1, 0)
    strong = peaks[peaks[:, 2] > _SOLID]
    beams = np.r_[between, strong[:, 0]]
    distances = ranges[0] + (ranges[1] - ranges[0]) * np.r_[ends, strong[:, 1]]
    order = np.argsort(beams, kind="stable")
    return Rays(beams[order], distances[order], order >= _RAYS)
