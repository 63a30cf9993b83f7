"""Decides, scan by scan, how far the pose that is held deserves belief."""

import math
from enum import Enum

from sweep_core.backend import Status
from sweep_core.localization.beam_model import BeamFit
from sweep_core.localization.belief import Belief
from sweep_core.localization.recent_scans import PlacedScan

_GOOD_FIT, _FAIR_FIT = 0.7, 0.45  # shares of the beams that are explained
_SUSPECT, _UNLIKELY = 0.15, 0.25  # shares that are in conflict
_MEMORY = 0.2  # the weight of the newest scan in the running mean of that share
_WEAK_DEVIATION, _LOST_DEVIATION = 0.15, 1.0  # metres
_PATIENCE = 5  # scans in a row that refute a pose before it is given up
_VALIDATION = 10.0  # metres for which a guess must hold, if no search confirms it
_GRACE, _FIRST_GRACE = 3.0, 0.3  # metres within which a lost or a remembered pose may yet fit


class Level(Enum):
    """What is known of the robot's place."""

    UNKNOWN = 0
    GUESSED = 1
    """The pose fits, but a look-alike elsewhere has not been ruled out."""
    FOUND = 2


class Confidence:
    """A search or the user raises it to `FOUND`, and scans that do not fit bring it down."""

    def __init__(self, remembered: bool) -> None:
        """`remembered` says that the first pose is where an earlier run ended."""
        self.level = Level.UNKNOWN
        self.losses = 0
        self._hope_until = _FIRST_GRACE if remembered else -math.inf
        self._guessed_at = self._conflict = 0.0
        self._refuted_for = 0

    def confirm(self, by_user: bool = False) -> None:
        """The place is known. A pose given `by_user` has yet to show that it fits."""
        self.level, self._refuted_for = Level.FOUND, 0
        self._conflict = math.nan if by_user else 0.0

    @property
    def borne_out(self) -> bool:
        """Whether the place is known, and the last scans agree."""
        return self.level is Level.FOUND and not self._refuted_for and self._conflict < _UNLIKELY

    def judge(self, view: PlacedScan, fit: BeamFit) -> None:
        """Take the fit of the newest scan."""
        if math.isnan(self._conflict):
            self._conflict = fit.conflict
        self._conflict += _MEMORY * (fit.conflict - self._conflict)
        self._refuted_for = self._refuted_for + 1 if fit.refutes else 0
        good = fit.explained >= _GOOD_FIT and fit.through < _SUSPECT
        gone = self._refuted_for >= _PATIENCE or (view.broke and not good)
        if self.level is Level.FOUND and gone:
            self.level, self._hope_until = Level.UNKNOWN, view.travel + _GRACE
            self.losses += 1
        elif self.level is Level.GUESSED and (gone or self._conflict > _UNLIKELY):
            self.level = Level.UNKNOWN
        elif good and (view.broke if self.level is Level.FOUND else self._may_yet_fit(view)):
            self.level, self._guessed_at, self._conflict = Level.GUESSED, view.travel, fit.conflict

    def _may_yet_fit(self, view: PlacedScan) -> bool:
        return self.level is Level.UNKNOWN and view.travel <= self._hope_until

    def is_validated(self, view: PlacedScan) -> bool:
        """Whether a guess has held for long enough to be believed."""
        return self.level is Level.GUESSED and view.travel > self._guessed_at + _VALIDATION

    def defends(self, belief: Belief) -> bool:
        """Whether another place would have to beat this one."""
        return self.level is not Level.UNKNOWN and belief.deviation < _LOST_DEVIATION

    def doubts_place(self, belief: Belief) -> bool:
        """Whether the robot may be anywhere else."""
        sure = self.level is Level.FOUND and self._conflict < _SUSPECT
        return not (sure and self.defends(belief))

    def doubts_pose(self, belief: Belief, fit: BeamFit) -> bool:
        """Whether it may be further off than matching one scan makes good."""
        unsure = belief.deviation > _WEAK_DEVIATION or fit.explained < _GOOD_FIT
        return self.level is not Level.UNKNOWN and (unsure or self._conflict > _SUSPECT)

    def status(self, belief: Belief, fit: BeamFit | None) -> Status:
        """What to report for the newest scan."""
        if not self.defends(belief) or (fit is not None and fit.refutes):
            return Status.LOST
        fair = fit is not None and fit.explained >= _FAIR_FIT and fit.through < _UNLIKELY
        sure = self.level is Level.FOUND and belief.deviation < _WEAK_DEVIATION
        return Status.TRACKING if fair and sure else Status.WEAK
