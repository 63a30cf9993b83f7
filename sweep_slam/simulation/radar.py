"""A K2Pi radar, simulated chirp by chirp from the echoes of point scatterers.

Its rate, 3° step and reach are the published ones. Carrier, bandwidth, chirp rate, beam width
and signal levels are assumed. Nothing here is shared with the estimators.
"""

import cmath
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from sweep_core.arrays import Array, kernel
from sweep_slam import messages
from sweep_slam.messages import Message
from sweep_slam.recordings.radar_folders import TOPIC, polar_image
from sweep_slam.recordings.recording import Topic
from sweep_slam.simulation.driving import Drive
from sweep_slam.simulation.radar_scene import Scene
from sweep_slam.simulation.simulation import EPOCH, Source

MOUNT = (1.0, 0.0, 2.0)
"""The antenna on the roof, from the middle of the rear axle."""

_PERIOD, _CHIRPS = 1.0, 360
_CARRIER, _BANDWIDTH, _LIGHT = 24e9, 250e6, 3e8
_BIN = _LIGHT / (2 * _BANDWIDTH)
_NEAREST, _BINS = 3.0, 162
_BEAM = math.radians(5.0)  # between the half-power points
_UNIT_ECHO_RANGE = 400.0  # at which 1 m² is as loud as noise, after the receiver's range filter
_LEVELS_PER_DB, _NOISE_LEVEL = 3.0, 30.0
_GHOST_SECTION, _GHOST_LOSS = 8.0, 0.1  # larger scatterers also echo by way of the car's body
_STRAYS = 6  # false echoes in a turn


class Receiver(NamedTuple):
    """What may differ from one radar of this kind to the next."""

    chirps_per_row: int = 3
    doppler: float = _CARRIER / _BANDWIDTH / _CHIRPS
    """Seconds. It is negative for a falling chirp."""
    rows_are_range: bool = False
    scale: Literal["log", "linear"] = "log"
    cut_off: float = 0.0
    """Decibels over the noise below which it gives zero."""


K2PI = Receiver()


def k2pi_source(scene: Scene, drive: Drive, seed: int, receiver: Receiver = K2PI) -> Source:
    """Polar images on `/radar/polar`, anticlockwise from straight ahead."""

    def images() -> Iterator[Message]:
        for turn in range(int(drive.duration / _PERIOD)):
            start = turn * _PERIOD
            pixels = _turn(scene, drive, start, [seed, 12, turn], receiver)
            image = polar_image(EPOCH + start, pixels)
            yield Message(TOPIC, messages.IMAGE, EPOCH + start + _PERIOD, image)

    return Source(Topic(TOPIC, messages.IMAGE), images)


def _turn(scene: Scene, drive: Drive, start: float, seed: list[int], receiver: Receiver) -> Array:
    # Traffic draws from a stream of its own, so that adding cars changes nothing else.
    rng, traffic_rng = np.random.default_rng(seed), np.random.default_rng([*seed, 1])
    shares = (np.arange(_CHIRPS + 1) - (receiver.chirps_per_row - 1) / 2) / _CHIRPS
    poses = drive.at(start + _PERIOD * shares)
    headings = np.exp(1j * poses[:, 2])
    antenna = poses[:, 0] + 1j * poses[:, 1] + MOUNT[0] * headings
    beams = headings * np.exp(2j * np.pi * shares)
    middle, sight = antenna[_CHIRPS // 2], _NEAREST + _BIN * _BINS + 20
    walls = scene.walls[np.abs(scene.walls - middle).min(axis=1) < sight + 20]
    signal = rng.normal(0, math.sqrt(0.5), (_CHIRPS, _BINS, 2)) @ [1, 1j]

    def add(places: Array, moves: Array, sections: Array, rng: np.random.Generator) -> None:
        near = np.abs(places - middle) < sight
        # A scatterer is itself a few glints, so its echo changes from turn to turn.
        glints = rng.gamma(2.0, 0.5, near.sum()) * sections[near]
        _add_echoes(
            signal, antenna, beams, places[near], moves[near], glints, walls, receiver.doppler
        )

    to_antenna = (middle - scene.places) / np.abs(middle - scene.places)
    square_on = np.abs((to_antenna * scene.facings.conj()).real)
    flash = np.where(scene.facings == 0, 1.0, square_on + 20 * square_on**100)
    add(scene.places, np.zeros_like(scene.places), scene.sections * flash, rng)
    strays = middle + rng.uniform(5, 100, _STRAYS) * np.exp(2j * np.pi * rng.random(_STRAYS))
    add(strays, np.zeros_like(strays), np.full(_STRAYS, 0.5), rng)
    cars = scene.traffic.at(start)
    add(cars, scene.traffic.at(start + _PERIOD) - cars, scene.traffic.sections, traffic_rng)

    power = (np.abs(signal) ** 2).reshape(-1, receiver.chirps_per_row, _BINS).mean(axis=1)
    decibels = 10 * np.log10(power)
    levels = (
        _NOISE_LEVEL + _LEVELS_PER_DB * decibels if receiver.scale == "log" else 6 * np.sqrt(power)
    )
    if receiver.cut_off:
        levels[decibels < receiver.cut_off] = 0
    pixels = np.clip(levels, 0, 255).astype(np.uint8)
    return pixels.T if receiver.rows_are_range else pixels


@kernel
def _add_echoes(
    signal: Array,
    antenna: Array,
    beams: Array,
    places: Array,
    moves: Array,
    sections: Array,
    walls: Array,
    doppler: float,
) -> None:
    """Add each scatterer's wave to each chirp's spectrum. Their interference is the speckle."""
    for chirp in range(_CHIRPS):
        for i in range(len(places)):
            ray = places[i] + moves[i] * (chirp / _CHIRPS) - antenna[chirp]
            seen = ray * beams[chirp].conjugate()
            if abs(seen.imag) > 2 * _BEAM * seen.real or _hidden(antenna[chirp], ray, walls):
                continue
            distance = abs(ray)
            gain = 0.5 ** (2 * (cmath.phase(seen) / _BEAM) ** 2)
            size = gain * math.sqrt(sections[i]) * _UNIT_ECHO_RANGE / max(distance, 10.0)
            wave = cmath.rect(size, 4 * math.pi * distance * _CARRIER / _LIGHT)
            # What the distance changes by during a chirp adds to the beat frequency.
            receded = abs(ray + moves[i] / _CHIRPS - antenna[chirp + 1] + antenna[chirp]) - distance
            apparent = distance + receded * doppler * _CHIRPS / _PERIOD
            _add_tone(signal[chirp], apparent, wave)
            if sections[i] > _GHOST_SECTION:
                _add_tone(signal[chirp], 2 * apparent, _GHOST_LOSS * wave)


@kernel
def _add_tone(spectrum: Array, distance: float, wave: complex) -> None:
    """Spread over the main lobe of a tapered Fourier transform."""
    centre = (distance - _NEAREST) / _BIN - 0.5
    for index in range(max(int(centre) - 3, 0), min(int(centre) + 5, _BINS)):
        spectrum[index] += wave * math.exp(-0.67 * (index - centre) ** 2)


@kernel
def _hidden(start: complex, ray: complex, walls: Array) -> bool:
    for i in range(len(walls)):
        a, b = (walls[i, 0] - start) / ray, (walls[i, 1] - start) / ray
        if a.imag * b.imag < 0:
            crossing = a.real + (b.real - a.real) * a.imag / (a.imag - b.imag)
            if 0 < crossing < 0.995:
                return True
    return False
