"""The sweeps that the map keeps, and how a new sweep is recognized among them."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import cv2
import numpy as np

from radar_fmt_slam.association import Placed, add_pairs, pair, support
from radar_fmt_slam.fourier_mellin import Spectrum, register, spectrum_of
from radar_fmt_slam.path import KnotPath
from radar_fmt_slam.pictures import SIDE, draw_picture
from radar_fmt_slam.window import Observation
from sweep_core.arrays import Array, Pose
from sweep_core.backend import State
from sweep_core.covariance import rotate_covariance
from sweep_core.geometry import inverse

_MOST_LANDMARKS = 400
_RINGS, _SECTORS, _HARMONICS = 16, 64, 6
_TURNS = 3
_INFLATIONS = (4.0, 1.0, 0.2, 0.0, 0.0)  # of the registration's covariance, round by round
_LEAST_SUPPORT, _LEAST_SHARE = 8.0, 0.2
_OVERCOUNT = 4.0  # neighbouring landmarks err alike, more so when seen from elsewhere


@dataclass(frozen=True, eq=False)
class Keyframe:
    """A sweep with its motion taken out, in the frame of its centre."""

    packed: bytes
    """Its picture, compressed: most of it is black."""
    points: Array
    covariances: Array
    signature: Array
    """A unit vector that changes little with place, and not at all with heading."""

    @property
    def picture(self) -> Array:
        """uint8 (SIDE, SIDE)."""
        return np.frombuffer(zlib.decompress(self.packed), np.uint8).reshape(SIDE, SIDE)

    @property
    def landmarks(self) -> Placed:
        """Its landmarks, ready for pairing."""
        return Placed.still(self.points.astype(float), self.covariances.astype(float))


class KeyframeMatch(NamedTuple):
    """Where a sweep's centre is, seen from a keyframe."""

    step: Pose
    covariance: Array
    """In the sweep's own axes."""
    share: float
    """Of the landmarks, that bear it out."""


class RadarQuery:
    """A new sweep, as it is compared with keyframes and becomes one."""

    def __init__(self, draw: Callable[[], Array], landmarks: Placed, reach: float) -> None:
        """`draw` gives its picture, when that is first needed. `landmarks` are in its own frame."""
        self._draw, self._landmarks, self._reach = draw, landmarks, reach

    @staticmethod
    def of(observation: Observation, path: KnotPath, reach: float) -> "RadarQuery":
        """It must be used, or its `signature` taken, before the path changes."""
        strongest = Placed.still(*(values[:_MOST_LANDMARKS] for values in observation.placed[:2]))
        draw = partial(draw_picture, observation, path, reach)
        return RadarQuery(draw, strongest.moved(inverse(observation.centre)), reach)

    @staticmethod
    def of_keyframe(keyframe: Keyframe, own_reach: float, reach: float) -> "RadarQuery":
        """Of one from a sensor that sees `own_reach` metres, for a map of another `reach`."""

        def draw() -> Array:
            zoom = cv2.getRotationMatrix2D((0.5 * (SIDE - 1),) * 2, 0.0, own_reach / reach)
            return cv2.warpAffine(keyframe.picture, zoom, (SIDE, SIDE))

        return RadarQuery(draw, keyframe.landmarks, reach)

    @cached_property
    def _picture(self) -> Array:
        return self._draw()

    def share_at(self, keyframe: Keyframe, step: Pose) -> float:
        """As a `KeyframeMatch`'s, if its centre is at `step` from that keyframe."""
        agreeing = support(self._landmarks.moved(step), keyframe.landmarks, step[:2])
        return agreeing / self._fewer(keyframe)

    def _fewer(self, keyframe: Keyframe) -> int:
        return max(min(len(keyframe.points), len(self._landmarks.points)), 1)

    @cached_property
    def signature(self) -> Array:
        """The first few harmonics of each ring, in magnitude."""
        small = cv2.resize(self._picture, (_SECTORS, _SECTORS), interpolation=cv2.INTER_AREA)
        rays = np.exp(2j * np.pi * np.arange(_SECTORS) / _SECTORS)
        offsets = np.linspace(2, 0.45 * _SECTORS, _RINGS)[:, None] * rays
        x, y = 0.5 * (_SECTORS - 1) + np.array([offsets.real, offsets.imag], dtype=np.float32)
        smooth = cv2.GaussianBlur(small.astype(np.float32), (0, 0), 1.0)
        rings = np.sqrt(cv2.remap(smooth, x, y, cv2.INTER_LINEAR))
        sizes = np.abs(np.fft.rfft(rings)[:, :_HARMONICS]).ravel()
        return (sizes / max(float(np.linalg.norm(sizes)), 1e-9)).astype(np.float32)

    @cached_property
    def _spectrum(self) -> Spectrum:
        return spectrum_of(self._picture, self._reach)

    def keyframe(self) -> Keyframe:
        """What is kept of it."""
        points, covariances = (values.astype(np.float32) for values in self._landmarks[:2])
        return Keyframe(
            zlib.compress(self._picture.tobytes(), 1), points, covariances, self.signature
        )

    def match(self, keyframe: Keyframe, turn: float) -> KeyframeMatch | None:
        """Register by Fourier-Mellin, with `turn` as one guess. The landmarks must then agree."""
        coarse = register(spectrum_of(keyframe.picture, self._reach), self._spectrum, _TURNS, turn)
        return None if coarse.failed else self.refine(keyframe, coarse.pose, coarse.covariance)

    def refine(self, keyframe: Keyframe, step: Pose, start: Array) -> KeyframeMatch | None:
        """Fit the landmarks, from a `step` of covariance `start`."""
        old, prior = keyframe.landmarks, np.zeros((6, 6))
        prior[:3, :3] = start
        for share in _INFLATIONS:
            new = self._landmarks.moved(step)
            new = new.inflated(share * new.path_covariances(prior))
            hessian, gradient = np.zeros((6, 6)), np.zeros(6)
            add_pairs(new, old, pair(new, old), hessian, gradient)
            covariance = np.linalg.inv(hessian[:3, :3] + np.linalg.inv(start))
            step = step - covariance @ gradient[:3]
        share = self.share_at(keyframe, step)
        if share < max(_LEAST_SHARE, _LEAST_SUPPORT / self._fewer(keyframe)):
            return None
        return KeyframeMatch(step, _OVERCOUNT * rotate_covariance(-step[2], covariance), share)


def keyframes_state(keyframes: Sequence[Keyframe]) -> State:
    """The keyframes as arrays, under names that start with `keyframe_`."""
    sizes = [(len(keyframe.packed), len(keyframe.points)) for keyframe in keyframes]
    return {
        "keyframe_sizes": np.array(sizes, dtype=np.int64).reshape(-1, 2),
        "keyframe_pictures": np.frombuffer(b"".join(k.packed for k in keyframes), np.uint8).copy(),
        "keyframe_points": np.vstack([np.empty((0, 2), "f4"), *(k.points for k in keyframes)]),
        "keyframe_spreads": np.vstack(
            [np.empty((0, 2, 2), "f4"), *(k.covariances for k in keyframes)]
        ),
        "keyframe_signatures": np.array([keyframe.signature for keyframe in keyframes], "f4"),
    }


def restore_keyframes(state: State) -> list[Keyframe]:
    """The keyframes that `keyframes_state` was given."""
    picture_ends, landmark_ends = state["keyframe_sizes"].cumsum(axis=0)[:-1].T
    pictures = [part.tobytes() for part in np.split(state["keyframe_pictures"], picture_ends)]
    points = np.split(state["keyframe_points"], landmark_ends)
    covariances = np.split(state["keyframe_spreads"], landmark_ends)
    return [
        Keyframe(*parts)
        for parts in zip(pictures, points, covariances, state["keyframe_signatures"])
    ]
