"""Registers two pictures: rotation from their magnitude spectra, then translation by phase."""

import math
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft

from sweep_core.arrays import Array, Pose

_SIDE = 256
_ANGLES = 360  # over the half turn in which a magnitude spectrum repeats
_BAND = (6, 90)  # cycles across the picture, that tell of rotation
_PEAK_WIDTH = 1.0  # pixels: deviation of the Gaussian that a perfect match gives
_TURN_WIDTH = 1.5  # the same in steps of angle
_PEAK_RADIUS = 4  # pixels
_LEAST_HEIGHT = 12.0  # deviations of the noise; unrelated places reach 7 to 11
_MOST_PEAK_RATIO = 0.8
_LEAST_TURN_DEVIATION = math.radians(0.2)


class Spectrum(NamedTuple):
    """A picture, prepared for any number of registrations."""

    image: Array
    phases: Array
    """Its Fourier transform, at unit magnitude."""
    rings: Array
    """The Fourier transform, along the angle, of its magnitude spectrum in polar form."""
    pixel: float
    """Metres."""


class ImageRegistration(NamedTuple):
    """Where the new picture's centre is in the old picture."""

    pose: Pose
    covariance: Array
    height: float
    """Of the correlation's peak, in deviations of its noise."""
    peak_ratio: float
    """The next highest peak, as a share of that."""

    @property
    def failed(self) -> bool:
        """Whether the peak is too low, or too like another, to be believed."""
        return not (self.height > _LEAST_HEIGHT and self.peak_ratio < _MOST_PEAK_RATIO)


def spectrum_of(picture: Array, reach: float) -> Spectrum:
    """Prepare a square picture that shows `reach` metres each way from its middle."""
    image = cv2.resize(picture, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA) * _taper()
    transform = fft.rfft2(image)
    magnitudes = np.log1p(np.abs(transform))
    polar = cv2.remap(magnitudes, *_polar_grid(), cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
    return Spectrum(image, _phases(transform), fft.rfft(polar), 2 * reach / _SIDE)


def register(
    old: Spectrum, new: Spectrum, turns: int = 1, guess: float | None = None, is_near: bool = False
) -> ImageRegistration:
    """Try the best few `turns` that the spectra suggest, and the turn `guess` if they miss it.

    If that guess `is_near`, turns that are over a quarter turn from it are not tried.
    """
    candidates = _turns(old, new, turns)
    step = math.pi / _ANGLES
    if guess is not None and all(
        abs(math.remainder(guess - t, math.pi)) > 4 * step for t, _ in candidates
    ):
        candidates.append((guess, (4 * step) ** 2))
    near = guess if is_near else None
    found = [match for candidate in candidates for match in _shifts(old, new, *candidate, near)]
    return max(found, key=lambda match: match.height)


def _turns(old: Spectrum, new: Spectrum, count: int) -> list[tuple[float, float]]:
    """The likeliest rotations, up to half a turn, each with its variance."""
    cross = (old.rings * new.rings.conj()).sum(axis=0)
    cross *= _low_pass(fft.rfftfreq(_ANGLES), _TURN_WIDTH) / (np.sqrt(np.abs(cross)) + 1e-9)
    cross[0] = 0.0
    curve = fft.irfft(cross)
    before, after = np.roll(curve, 1), np.roll(curve, -1)
    tops = np.flatnonzero((curve > before) & (curve >= after))
    tops = tops[np.argsort(-curve[tops])[:count]]
    curvatures, step = 2 * curve[tops] - before[tops] - after[tops], math.pi / _ANGLES
    angles = step * (tops + 0.5 * (after[tops] - before[tops]) / curvatures)
    variances = step**2 * np.median(np.abs(curve)) / curvatures + _LEAST_TURN_DEVIATION**2
    return list(zip(angles.tolist(), variances.tolist())) or [(0.0, 1.0)]


def _shifts(
    old: Spectrum, new: Spectrum, turn: float, variance: float, near: float | None
) -> list[ImageRegistration]:
    """Phase correlation after `turn`, and after half a turn more, which magnitudes cannot tell."""
    middle = 0.5 * (_SIDE - 1)
    rotation = cv2.getRotationMatrix2D((middle, middle), -math.degrees(turn), 1.0)
    phases = _phases(fft.rfft2(cv2.warpAffine(new.image, rotation, (_SIDE, _SIDE))))
    weighted, found = old.phases * _shift_filter(), []
    # Half a turn about the middle conjugates the transform, and shifts the result by a pixel.
    for extra, lag in ((0.0, 0), (math.pi, 1)):
        if near is not None and math.cos(turn + extra - near) < 0:
            continue
        cross = weighted * (phases if lag else phases.conj())
        place, widths, height, peak_ratio = _peak(fft.irfft2(cross))
        shift = (place + lag + _SIDE / 2) % _SIDE - _SIDE / 2
        covariance = np.diag([0.0, 0.0, variance])
        covariance[:2, :2] = widths * old.pixel**2
        pose = np.r_[shift * old.pixel, math.remainder(turn + extra, math.tau)]
        found.append(ImageRegistration(pose, covariance, height, peak_ratio))
    return found


def _peak(surface: Array) -> tuple[Array, Array, float, float]:
    """The top's place (x, y), covariance, height and peak ratio, from a quadratic fit."""
    noise = float(cv2.norm(surface)) / _SIDE + 1e-12
    row, column = divmod(int(surface.argmax()), _SIDE)
    around = np.arange(-_PEAK_RADIUS, _PEAK_RADIUS + 1)
    near = np.ix_((row + around) % _SIDE, (column + around) % _SIDE)
    core = slice(_PEAK_RADIUS - 1, _PEAK_RADIUS + 2)
    patch = surface[near][core, core].astype(float) / noise
    logs, height = np.log(patch.clip(min=0.1)), float(patch[1, 1])
    gradient = 0.5 * np.array([logs[1, 2] - logs[1, 0], logs[2, 1] - logs[0, 1]])
    xx, yy = 2 * logs[1, 1] - logs[1, 0] - logs[1, 2], 2 * logs[1, 1] - logs[0, 1] - logs[2, 1]
    xy = 0.25 * (logs[0, 2] + logs[2, 0] - logs[0, 0] - logs[2, 2])
    if xx * yy - xy * xy < 1e-6:
        return np.zeros(2), _SIDE**2 * np.eye(2), 0.0, 1.0
    widths = np.array([[yy, -xy], [-xy, xx]]) / (xx * yy - xy * xy)
    surface[near] = 0.0
    place = np.array([column, row]) + (widths @ gradient).clip(-1, 1)
    return place, widths / max(height, 1.0), height, float(surface.max()) / (noise * height)


def _phases(transform: Array) -> Array:
    return transform * (1 / (np.abs(transform) + np.float32(1e-3)))


def _low_pass(frequencies: Array, width: float) -> Array:
    return np.exp(-2 * (math.pi * width * frequencies) ** 2)


@cache
def _shift_filter() -> Array:
    """Makes the peak a Gaussian, and drops the highest frequencies, which hold only speckle."""
    radii = np.hypot(fft.fftfreq(_SIDE)[:, None], fft.rfftfreq(_SIDE))
    return _low_pass(radii, _PEAK_WIDTH).astype(np.float32)


@cache
def _taper() -> Array:
    """A round window, as a square one would show in the spectrum and not turn with the scene."""
    axis = np.linspace(-1, 1, _SIDE)
    return (5 * (1 - np.hypot(axis[:, None], axis))).clip(0, 1).astype(np.float32) / 255


@cache
def _polar_grid() -> tuple[Array, Array]:
    """Columns and rows (radii, angles) in the half spectrum that `rfft2` gives."""
    angles = math.pi * (np.arange(_ANGLES) / _ANGLES - 0.5)
    points = np.arange(*_BAND)[:, None] * np.exp(1j * angles)
    return points.real.astype(np.float32), (points.imag % _SIDE).astype(np.float32)
