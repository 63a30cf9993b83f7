"""`calibration.yaml`: what was learnt about the sensors, as a parameter file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from sweep_slam.outputs.atomic import write_text

_HEADING = (
    "# What was learnt about the sensors. Give it to --config, or to a node as params_file.\n"
)


def write_calibration(path: Path, values: Mapping[str, Any]) -> None:
    """In ROS's form, which holds for any node and cannot be empty."""
    typed = {key: value for key, value in values.items() if value != []}  # ROS needs one item
    listed = typed or {"calibration.enabled": True}
    write_text(path, _HEADING + yaml.safe_dump({"/**": {"ros__parameters": listed}}))
