"""The corrections that stand, beside the user's own settings, and what the user is told of them."""

import math
from typing import Any, NamedTuple

from sweep_slam.calibration.diagnosis import Diagnosis, assignments
from sweep_slam.settings import Settings

_MOST_REVISIONS = 9
_KEY_ENDINGS = (
    "_scale", "_offset", "_axes", ".timing", ".sweep_start", ".mirrored", ".masked_sectors",
    ".footprint", ".clear_range", ".drift", ".delay", ".accelerometer", "odometry.enabled",
    "frames.base", "frames.odometry", ".dictionary", "markers.size", "markers.sizes",
    "radar.bin_size", "radar.rows", "radar.direction", "radar.doppler", "radar.first_azimuth",
)  # fmt: skip


class _Entry(NamedTuple):
    text: str
    applied: dict[str, Any]
    revisions: int


class Corrections:
    """`settings` are the user's, with what has been found wherever the user said nothing."""

    def __init__(self, given: Settings) -> None:
        self.settings = self.given = given
        self._given_values = given.values()
        self._entries: dict[str, _Entry] = {}

    @property
    def texts(self) -> dict[str, str]:
        """What the user is to be told, by subject."""
        return {subject: entry.text for subject, entry in self._entries.items() if entry.text}

    def learnt(self) -> dict[str, Any]:
        """Those that were found, and those that the user gave: all that a later run needs."""
        values = self.settings.values()
        given = [key for key in values if key.endswith(_KEY_ENDINGS) and self.given.is_set(key)]
        return {key: values[key] for key in sorted({*given, *self._applied()})}

    def withdraw(self, subject: str) -> None:
        """Take back a finding that changed no setting."""
        self._entries.pop(subject, None)

    def enter(self, diagnosis: Diagnosis, can_apply: bool, fixed: tuple[str, ...]) -> set[str]:
        """Apply a finding, but for the user's and the `fixed` keys. Gives the keys changed."""
        given, old = self._given_values, self._entries.get(diagnosis.subject, _Entry("", {}, 0))
        wanted = {
            key: value for key, value in diagnosis.values.items() if not _same(value, given[key])
        }
        chosen = {key for key in wanted if self.given.is_set(key) and given[key] != "auto"}
        chosen -= self.given.presumed
        refused = {key: value for key, value in wanted.items() if key in chosen or key in fixed}
        applied = {key: value for key, value in wanted.items() if key not in refused}
        is_known = (old.text or old.applied) and applied == old.applied
        if is_known or old.revisions > _MOST_REVISIONS:
            return set()
        text, before = _told(diagnosis, applied, refused, can_apply), self._applied()
        applied = applied if can_apply else old.applied
        self._entries[diagnosis.subject] = _Entry(text, applied, old.revisions + bool(old.applied))
        after = self._applied()
        if changed := {key for key in before.keys() | after if before.get(key) != after.get(key)}:
            self.settings = self.given.with_values(after)
        return changed

    def _applied(self) -> dict[str, Any]:
        entries = self._entries.values()
        return {key: value for entry in entries for key, value in entry.applied.items()}


def _told(
    diagnosis: Diagnosis, applied: dict[str, Any], refused: dict[str, Any], can_apply: bool
) -> str:
    cause = diagnosis.cause if applied or refused or not diagnosis.values else ""
    if refused and diagnosis.matters:
        cause = cause or f"The data disagree with your setting of {' and '.join(refused)}."
    if not cause:
        return diagnosis.remark
    advice = []
    if applied:
        verb = "To make the correction permanent, set" if can_apply else "Map again with"
        advice.append(f"{verb} {assignments(applied)}")
    if refused:
        advice.append(f"Your own setting is kept, but try {assignments(refused)}")
    return " ".join(filter(None, (cause, diagnosis.remark, ". ".join(advice))))


def _same(found: Any, given: Any) -> bool:
    if isinstance(found, float):
        return math.isclose(found, given, rel_tol=0.03)
    return bool(found == (tuple(given) if isinstance(given, list) else given))
