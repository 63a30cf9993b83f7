"""Turns the choices on the command line into trials, and refuses mistakes before any runs."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, product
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
    separately: bool = False,
) -> list[Trial]:
    """Every combination of values or, `separately`, each value alone; on each recording.

    Each trial takes its profile, file and fixed values from `common`. With no back ends named,
    they are those whose keys are varied, or else all that suit the recording.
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
    every = (
        replace(common, recording=path, backend=name, varied=varied, seed=seed)
        for path in dict.fromkeys(recordings)
        for name in names or _suited(path)
        for varied in _choices(_own(variations, name), separately)
        for seed in seeds
    )
    trials = list(islice(every, MAX_TRIALS + 1))
    if len(trials) > MAX_TRIALS:
        raise InputError(
            f"That is over the limit of {MAX_TRIALS:,} runs. Vary less, or add --separately."
        )
    for trial in {trial.setting: trial for trial in trials}.values():
        load_settings(
            trial.backend,
            robot=trial.robot,
            preset=trial.preset,
            config=trial.config,
            overrides=trial.overrides,
        )
    return trials


def _choices(variations: Variations, separately: bool) -> Iterator[dict[str, str]]:
    if separately:
        yield {}
        yield from ({key: value} for key, values in variations.items() for value in values)
    else:
        yield from (dict(zip(variations, values)) for values in product(*variations.values()))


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
