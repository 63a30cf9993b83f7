"""Turns the choices on the command line into trials, and refuses mistakes before any runs."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from sweep_core.errors import InputError
from sweep_core.measurements import RadarSweep
from sweep_slam.backends import backends, find_backend
from sweep_slam.comparison.trials import Trial
from sweep_slam.messages import Role
from sweep_slam.recordings.opener import open_recording
from sweep_slam.recordings.topic_choice import sweep_role
from sweep_slam.settings import load_settings, parse_assignments

MAX_TRIALS = 5000

Variations = dict[str, list[str]]


def parse_variations(words: Sequence[str]) -> Variations:
    """Turn `KEY=A,B` words into the values of each key. A list goes in square brackets."""
    variations: Variations = {}
    for word in words:
        ((key, text),) = parse_assignments([word]).items()
        values = [value.strip() for value in re.split(r",(?![^\[]*\])", text)]
        variations[key] = list(dict.fromkeys(variations.get(key, []) + values))
    return variations


def plan_trials(
    recordings: Sequence[Path],
    names: Sequence[str],
    variations: Variations,
    seeds: Sequence[int],
    common: Trial,
) -> list[Trial]:
    """Every combination, each taking its profile, file and fixed values from `common`.

    With no back ends named, they are those whose keys are varied, or else all that suit.
    """
    owners = [owner for key in variations if (owner := _owner(key))]
    names = list(dict.fromkeys(find_backend(name).name for name in names or owners))
    if idle := [owner for owner in owners if owner not in names]:
        raise InputError(
            f"A key of {idle[0]} is varied, but it is not run. Add --backend {idle[0]}."
        )
    for recording in recordings:
        if not recording.exists():
            raise InputError(f"There is no recording at {recording}. Check the path.")
    pairs = [(path, name) for path in dict.fromkeys(recordings) for name in names or _suited(path)]
    count = len(seeds) * sum(math.prod(map(len, _own(variations, n).values())) for _, n in pairs)
    if count > MAX_TRIALS:
        raise InputError(f"That makes {count:,} runs, over the limit of {MAX_TRIALS:,}. Vary less.")
    settings = {name: list(_settings(common, name, variations)) for name in {n for _, n in pairs}}
    return [
        replace(setting, recording=path, seed=seed)
        for path, name in pairs
        for setting in settings[name]
        for seed in seeds
    ]


def _settings(common: Trial, backend: str, variations: Variations) -> Iterator[Trial]:
    own = _own(variations, backend)
    for values in product(*own.values()):
        trial = replace(common, backend=backend, varied=dict(zip(own, values)))
        load_settings(backend, robot=trial.robot, config=trial.config, overrides=trial.overrides)
        yield trial


def _own(variations: Variations, backend: str) -> Variations:
    """Varying another back end's key would only repeat the same run."""
    return {key: values for key, values in variations.items() if _owner(key) in (None, backend)}


def _owner(key: str) -> str | None:
    section = key.partition(".")[0]
    return section if section in backends() else None


def _suited(path: Path) -> list[str]:
    try:
        with open_recording(path) as recording:
            radar = sweep_role(recording.topics) is Role.RADAR
    except InputError:
        return list(backends())[:1]  # its one run fails, and says why beside the others
    return [n for n, b in backends().items() if (RadarSweep in b.backend_class().inputs) == radar]
