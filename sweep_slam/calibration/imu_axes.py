"""Finds an IMU's forward and left axes, once its upward ones are known.

With horizontal vectors as complex numbers, a heading ψ and little tilt, the base accelerates by

    a = exp(iψ) f - i g ∫ exp(iψ) ω dt

for a specific force f and a rate ω. Both sides are compared as third differences of position,
which leaves out the unknown first velocity and tilt.
"""

from typing import NamedTuple

import numpy as np
from scipy import constants

from sweep_core.arrays import Array
from sweep_slam.calibration.proportion import paired_t
from sweep_slam.calibration.reference_motion import ReferenceMotion

_KNOT, _LONG_KNOT = 0.4, 0.8  # seconds between the positions that are differenced
_FEWEST_WINDOWS, _MOST_SECONDS = 16, 120.0
_SIGNIFICANCE = 4.0
_LEAST_TILT = 0.1  # m/s² RMS that the rates must explain for their axes to be judged
_ASTRAY = 1.0  # m/s² by which a sound path differs from the IMU's less than half the time
_SCALE_TOLERANCE = 0.3
# What x + iy is of a sensor's first two axes, for each way that they can lie.
_LAYOUTS = np.array(
    [(a * x, b * y) for x, y in ((1, 1j), (1j, 1)) for a in (1, -1) for b in (1, -1)]
)


class Axes(NamedTuple):
    """Matrices (3, 3) to apply after the corrections in use."""

    rate: Array
    force: Array


def axes_by_path(
    reference: ReferenceMotion, readings: Array, origin: Array
) -> tuple[Axes | None, bool]:
    """The axes that fit the sweeps' path far better than any others; and whether that is astray.

    `readings` (n, 7) are corrected, and the IMU sits at `origin`.
    """
    times = readings[:, 0]
    knots = _knots(times, max(_KNOT, reference.period))
    sound = np.isfinite(reference.tracked.turns(knots[:-3], knots[3:]))
    if sound.sum() < 1.5 * _FEWEST_WINDOWS:
        return None, len(sound) > 3 * _FEWEST_WINDOWS
    headings = np.exp(1j * np.interp(times, reference.times, np.unwrap(reference.poses[:, 2])))
    seen = np.interp(times, reference.times, reference.poses[:, :2] @ (1, 1j))
    table = _differences(readings, headings, seen + headings * complex(*origin[:2]), knots, sound)
    gains, errors = zip(*(_fit(table, layout) for layout in _LAYOUTS))
    clipped = np.minimum(errors, 4 * np.percentile(np.min(errors, axis=0), 90))
    best = int(clipped.mean(axis=1).argmin())
    astray = bool(np.median(errors[best]) > _ASTRAY**2)
    if (
        min(paired_t(other - clipped[best]) for other in np.delete(clipped, best, 0))
        < _SIGNIFICANCE
    ):
        return None, astray
    # On a floor the rates tell nothing, and the two sensors are taken to be on one chip.
    gain = gains[best] if _sways(table, gains[best], errors[best]) else _LAYOUTS[best]
    return Axes(_matrix(gain), _matrix(_LAYOUTS[best])), False


def consistent_axes(readings: Array) -> list[Axes]:
    """The four, a quarter turn apart, in which the gyroscope explains the tilt that gravity shows.

    There are none for a rig that does not sway.
    """
    knots = _knots(readings[:, 0], _LONG_KNOT)
    if len(knots) < _FEWEST_WINDOWS + 3:
        return []
    headings = np.exp(1j * _integral(readings[:, 3:4], readings[:, 0])[:, 0])
    table = _differences(readings, headings, 0 * headings, knots, np.ones(len(knots) - 3, bool))
    plain, mirrored = (_fit(table, layout) for layout in _LAYOUTS[:2])
    is_mirrored = paired_t(plain[1] - mirrored[1]) > 0.5 * _SIGNIFICANCE
    (gain, errors), layout = (mirrored, _LAYOUTS[1]) if is_mirrored else (plain, _LAYOUTS[0])
    if not _sways(table, gain, errors):
        return []
    return [Axes(_matrix(turn * gain), _matrix(turn * layout)) for turn in (1, -1, 1j, -1j)]


def _knots(times: Array, spacing: float) -> Array:
    return np.arange(max(times[0], times[-1] - _MOST_SECONDS), times[-1], spacing)


def _integral(values: Array, times: Array) -> Array:
    areas = values * np.gradient(times)[:, None]
    return areas.cumsum(axis=0) - 0.5 * areas


def _differences(
    readings: Array, headings: Array, seen: Array, knots: Array, sound: Array
) -> Array:
    """Columns: the motion `seen`, two forces and two rates, less what biases could explain."""
    times, ones = readings[:, 0], np.ones(len(readings))
    forces = headings[:, None] * np.column_stack([readings[:, 4:6], ones])
    rates = headings[:, None] * np.column_stack([readings[:, 1:3], ones])
    claimed = np.hstack([forces, -1j * constants.g * _integral(rates, times)])
    claimed = _integral(_integral(claimed, times), times)
    places = np.column_stack([np.interp(knots, times, column) for column in (seen, *claimed.T)])
    table = np.diff(places, 3, axis=0)[sound] / (knots[1] - knots[0]) ** 2
    biases, table = table[:, [3, 6]], table[:, [0, 1, 2, 4, 5]]
    return table - biases @ np.linalg.lstsq(biases, table, rcond=None)[0]


def _fit(table: Array, layout: Array) -> tuple[Array, Array]:
    """For one layout of the forces, the best one (2,) of the rates, with scales; and the errors."""
    target = table[:, 0] - table[:, 1:3] @ layout
    fits = [(*_fit_rates(table[:, 3:] * axes, target), axes) for axes in _LAYOUTS[::4]]
    gains, errors, axes = min(fits, key=lambda fit: fit[1].sum())
    return gains * axes, errors


def _sways(table: Array, gain: Array, errors: Array) -> bool:
    tilts = table[:, 3:] * gain
    return bool(
        tilts.std(axis=0).min() > _LEAST_TILT and tilts.sum(axis=1).var() > 3 * errors.mean()
    )


def _fit_rates(rates: Array, target: Array) -> tuple[Array, Array]:
    """The real gains (2,) of `rates` (m, 2) that best give `target`, and the squared errors."""
    normal = (rates.conj().T @ rates).real + 1e-12 * np.eye(2)
    gains = np.linalg.solve(normal, (rates.conj().T @ target).real)
    return gains, np.abs(target - rates @ gains) ** 2


def _matrix(layout: Array) -> Array:
    sizes, matrix = np.abs(layout), np.eye(3)
    layout = np.where(np.abs(np.log(sizes)) < _SCALE_TOLERANCE, layout / sizes, layout)
    matrix[:2, :2] = layout.real, layout.imag
    return matrix
