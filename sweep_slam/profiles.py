"""Finds the shipped profiles, presets and RViz views, however the package was installed."""

import sys
from functools import cache
from pathlib import Path

from sweep_core.errors import InputError


@cache
def config_folder() -> Path:
    """`config/` of a checkout, or `share/sweep_slam/config` of a pip or colcon prefix."""
    here = Path(__file__).resolve()
    prefixes = [*here.parents, Path(sys.prefix)]
    shared = [prefix / "share" / "sweep_slam" / "config" for prefix in prefixes]
    for folder in [here.parents[1] / "config", *shared]:
        if (folder / "waffle_pi.yaml").is_file():
            return folder
    raise InputError("The profiles of sweep_slam are not installed. Install the package again.")


def profile_names() -> list[str]:
    """The values that `--robot` takes."""
    return sorted(path.stem for path in config_folder().glob("*.yaml"))


def profile_path(name: str) -> Path:
    """The parameter file of a robot or sensor."""
    if name not in profile_names():
        choices = ", ".join(profile_names())
        raise InputError(f"There is no robot profile '{name}'. Choose one of: {choices}.")
    return config_folder() / f"{name}.yaml"


def preset_path(name: str, backend: str) -> Path:
    """The parameter file of a preset, which has one for each back end."""
    files = sorted(config_folder().glob("*/*.yaml"))
    if name not in (names := sorted({path.parent.name for path in files})):
        raise InputError(f"There is no preset '{name}'. Choose one of: {', '.join(names)}.")
    if (path := config_folder() / name / f"{backend}.yaml") not in files:
        raise InputError(f"The back end '{backend}' has no preset '{name}'. Leave the preset out.")
    return path
