"""Whether the path is one that a robot could drive."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from sweep_slam.verdict.run_log import Finding, RunLog, long_runs

_HARDEST_BRAKING = 8.0  # m/s²
_JITTER, _JUMP = 0.1, 0.35  # metres beyond that: again and again, or once
_JUMPS, _JUMP_SPAN = 6, 10.0  # so many within so many seconds
_FASTER, _RACED = 1.5, 0.5  # times the speeds that were seen; and metres at such a speed


def findings_of_plausibility(log: RunLog, scale: float) -> Iterator[Finding]:
    """Lengths are allowed to be `scale` times those indoors."""
    intervals = np.diff(log.times, prepend=-np.inf)
    period = max(float(np.median(intervals)), 0.005)
    intervals = np.maximum(intervals, period)

    spans = np.maximum(intervals[1:], intervals[:-1])
    jolts = np.abs(np.diff(log.steps * np.exp(1j * log.poses[:, 2]))) - _HARDEST_BRAKING * spans**2
    jolts = np.r_[0.0, np.where(log.follows[1:] & log.follows[:-1], jolts, 0.0)] / scale
    window = max(round(_JUMP_SPAN / period), 1)
    often = (
        window * uniform_filter1d(1.0 * (jolts > _JITTER), window, mode="constant") > _JUMPS - 0.5
    )
    text = (
        "the path jumps as no robot could. The sweeps show too little there to fix its place, "
        "or odometry misled them. Give the sensor a wider view, and check the odometry."
    )
    yield Finding(
        maximum_filter1d((jolts > _JUMP) | (often & (jolts > _JITTER)), window // 10 + 1),
        text,
        is_momentary=True,
    )

    lengths, is_weak = np.abs(log.steps), log.is_weak
    speeds = lengths / intervals
    seen = speeds[~is_weak & (speeds > 0.05)]
    if len(seen) * period > _JUMP_SPAN:
        racing = is_weak & (speeds > _FASTER * np.percentile(seen, 95) + 0.05)
        text = (
            "the robot went much faster than ever it was seen to, where the sweeps could not tell. "
            "Its wheels may have slipped. Drive there again."
        )
        yield Finding(long_runs(racing, lengths, _RACED * scale), text)
