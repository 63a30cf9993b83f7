"""What the user has been told."""

from collections.abc import Callable, Mapping

_MOST_WARNINGS = 200


class WarningLog:
    """Each warning is said once. Those of a pass that is mapped again are taken back."""

    def __init__(self, say: Callable[[str], None] | None) -> None:
        self.texts: list[str] = []
        self._say = say
        self._said: set[str] = set()
        self._of_pass: set[str] = set()
        self._findings: dict[str, str] = {}

    def add(self, text: str) -> None:
        """Take a warning, unless it is there."""
        if text in self.texts or len(self.texts) >= _MOST_WARNINGS:
            return
        self.texts.append(text)
        if self._say and text not in self._said:
            self._said.add(text)
            self._say(text)

    def add_for_pass(self, text: str) -> None:
        """Take one that may be only a symptom of what the calibration has yet to find."""
        self._of_pass.add(text)
        self.add(text)

    def end_pass(self) -> None:
        """Take those back. The next pass gives again the ones that still hold."""
        self.texts[:] = [text for text in self.texts if text not in self._of_pass]
        self._of_pass.clear()

    def set_findings(self, findings: Mapping[str, str]) -> None:
        """Take the calibration's texts, by subject, in place of its earlier ones."""
        outdated = set(self._findings.values()) - set(findings.values())
        self.texts[:] = [text for text in self.texts if text not in outdated]
        self._findings = dict(findings)
        for text in findings.values():
            self.add(text)
