import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

QUICK = (
    "contract/test_features_together.py",
    "contract/test_wheel_errors.py",
    "localization/test_localizer.py",
    "outputs/test_state_files.py",
    "pipeline/test_beams.py",
    "pipeline/test_clocks.py",
    "pipeline/test_frames.py",
    "sweep_core",
    "verdict",
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="only the core, in under a minute")


def pytest_ignore_collect(collection_path, config):
    kept = (Path(__file__).parent / name for name in QUICK)
    if config.getoption("quick") and collection_path.name.startswith("test_"):
        return not any(map(collection_path.is_relative_to, kept)) or None
    return None


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SWEEP_SLAM_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no real recordings at {folder}: set SWEEP_SLAM_DATA")
    return folder
