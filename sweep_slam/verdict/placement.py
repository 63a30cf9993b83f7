"""Whether every sweep has a proved place in the one map."""

from collections.abc import Iterator

import numpy as np

from sweep_slam.verdict.run_log import Finding, RunLog

_BRIEF, _BRIEF_AT_END = 10.0, 5.0  # seconds of being carried, which leave the map as it is
_CAUSES = {
    "lost": "The robot was carried, or lost its track",
    "gap": "The sweeps paused while it may have moved",
    "saved": "It may be another place, or much changed",
}


def findings_of_placement(log: RunLog) -> Iterator[Finding]:
    """Of submaps, of pauses, and of a robot in a saved map."""
    times, numbers = log.times, np.arange(len(log.times))
    if not (log.is_localized or any(unplaced.part for unplaced in log.unplaced)):
        text = (
            "the robot's place in the saved map is not proved. Give an initial pose, or drive on."
        )
        yield Finding(numbers >= 0, text)
        return
    for first, length, cause, part in log.unplaced:
        last = first + length - 1
        if part or times[last] - times[first] > (_BRIEF_AT_END if last == numbers[-1] else _BRIEF):
            kept = f"is kept apart, in part-{part}" if part else "is left out"
            text = (
                f"the robot's place in the map was never proved, so what it saw {kept}. "
                f"{_CAUSES[cause]}. Drive through a part that is already mapped."
            )
            yield Finding((numbers >= first) & (numbers <= last), text)
    text = (
        "much of what the robot saw contradicts the saved map, so old and new walls are both "
        "drawn. The place has changed, or is another that resembles it. If so, map it anew."
    )
    yield Finding(np.isin(numbers, [number for span in log.changed for number in span]), text)
    text = (
        "the sweeps paused while the robot moved, and what follows was placed by a guess. "
        "Record odometry, and see what sweep-slam info says of the gaps."
    )
    yield Finding(np.isin(numbers, log.guessed) | np.isin(numbers + 1, log.guessed), text)
    leaps = np.abs(np.diff(log.poses[:, :2] @ (1, 1j), prepend=0.0))
    far = [n for n, reach in log.losses.items() if n < len(times) and leaps[n] > reach]
    text = (
        "the map has the robot go further in a pause of the sweeps than it could drive. "
        "Unless it was carried, the map is bent. Drive over that place again."
    )
    yield Finding(np.isin(numbers, far) | np.isin(numbers + 1, far), text)
