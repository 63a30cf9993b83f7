"""The coarse stage of `radar_fmt`: Fourier-Mellin registrations, fused by the pose-chain EKF."""

from collections.abc import Iterator

import numpy as np

from radar_fmt_slam.fourier_mellin import Spectrum, register, spectrum_of
from radar_fmt_slam.parameters import FmtParameters
from radar_fmt_slam.pictures import draw_picture
from radar_fmt_slam.pose_chain import PoseChain
from radar_fmt_slam.tracker import Tracker
from radar_fmt_slam.window import Observation
from sweep_core.arrays import Array
from sweep_core.geometry import between, twist_of

_BLIND_TURNS = 3  # rotations tried when the motion is unknown


class FmtTracker(Tracker[FmtParameters]):
    """The chain holds the centres of the references, and then that of the new sweep."""

    def __init__(self, parameters: FmtParameters, reach: float, seed: int) -> None:
        super().__init__(parameters, reach, seed)
        self._chain = PoseChain(np.zeros(3))
        self._chained: list[int] = []
        """The number of the sweep that each pose is tied to."""
        self._spectra: dict[int, Spectrum] = {}

    def propose(self, new: Observation) -> Iterator[Array]:
        interval = new.middle - self.references[-1].middle
        noise = self.twist_covariance(interval) * interval**2
        if self.sure and (covariance := self._filter(new, noise)) is not None:
            yield covariance
        if (covariance := self._search(new, interval)) is not None:
            yield covariance
        if self.parameters.refine:
            yield noise

    def _filter(self, new: Observation, noise: Array) -> Array | None:
        """One cycle of the EKF. Returns the step's covariance, or None if nothing registered."""
        chain, old, refines = (
            self._chain_of_references(),
            self.references[-1],
            self.parameters.refine,
        )
        chain.augment(between(old.centre, new.centre), noise)
        self._chained.append(new.number)
        spectrum, observed = self._spectrum(new), False
        for index, reference in reversed(list(enumerate(self.references))):
            if observed and refines:  # the fine stage draws on the older ones
                break
            if reference.number in self._spectra:
                guess = chain.relation(index)[0][2] if refines else None
                match = register(
                    self._spectra[reference.number], spectrum, guess=guess, is_near=refines
                )
                observed |= not match.failed and chain.observe(index, match.pose, match.covariance)
        if not observed:
            return None
        step, rows = chain.relation(len(self.references) - 1)
        self.steer(new, twist_of(step, new.middle - old.middle))
        return rows @ chain.covariance @ rows.T

    def _search(self, new: Observation, interval: float) -> Array | None:
        """Register with no prediction, and once more when the motion found has been taken out."""
        old, covariance, self._chained = self.references[-1], None, []
        for _ in range(2):
            guess = new.centre[2] - old.centre[2]
            match = register(self._last_spectrum(), self._spectrum(new), _BLIND_TURNS, guess)
            if not match.failed or (self.parameters.refine and covariance is None):
                self.steer(new, twist_of(match.pose, interval))
                covariance = match.covariance
        return covariance

    def _chain_of_references(self) -> PoseChain:
        """Marginalize the other poses. The fine stage, or a search, may have moved these."""
        numbers = [reference.number for reference in self.references]
        if is_chained := set(numbers) <= set(self._chained):
            self._chain.keep([self._chained.index(number) for number in numbers])
        else:
            self._chain.covariance = np.zeros((3 * len(numbers), 3 * len(numbers)))
        if self.parameters.refine or not is_chained:
            self._chain.poses = np.array([reference.centre for reference in self.references])
        self._chained = numbers
        self._spectra = {n: spectrum for n, spectrum in self._spectra.items() if n in numbers}
        if numbers[-1] not in self._spectra:
            self._spectrum(self.references[-1])
        return self._chain

    def _last_spectrum(self) -> Spectrum:
        """Of the last reference, drawn anew if its motion may have changed."""
        old = self.references[-1]
        is_stale = old in self.window.observations or old.number not in self._spectra
        self._spectra = {old.number: self._spectrum(old) if is_stale else self._spectra[old.number]}
        return self._spectra[old.number]

    def _spectrum(self, observation: Observation) -> Spectrum:
        picture = draw_picture(observation, self.path, self.reach)
        self._spectra[observation.number] = spectrum_of(picture, self.reach)
        return self._spectra[observation.number]
