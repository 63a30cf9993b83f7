"""package.xml names what setup.py installs, and what the source imports from ROS."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DECLARED = set(re.findall(r"<exec_depend>(.*?)<", (ROOT / "package.xml").read_text()))
ROSDEP_NAMES = {"opencv-python-headless": "opencv", "pillow": "pil", "pyyaml": "yaml"}
# The first two have no rosdep key. Ubuntu 24.04 has no package for the key of Numba, and refuses
# the system-wide pip install that the key of rosbags stands for.
PIP_ONLY = {"backports.zstd", "lz4", "numba", "rosbags"}


def test_each_library_is_declared_by_its_rosdep_key():
    tree = ast.parse((ROOT / "setup.py").read_text())
    keywords = {node.arg: node.value for node in ast.walk(tree) if isinstance(node, ast.keyword)}
    required = ast.literal_eval(keywords["install_requires"])
    libraries = {re.match(r"[\w.-]+", requirement)[0] for requirement in required}
    keys = {f"python3-{ROSDEP_NAMES.get(name, name)}" for name in libraries - PIP_ONLY}
    assert {name for name in DECLARED if name.startswith("python3-")} == keys


def test_each_ros_package_that_is_imported_or_started_is_declared():
    source = "".join(path.read_text() for path in ROOT.glob("sweep_slam/ros/**/*.py"))
    imported = re.findall(
        r"^from (\w+)(?=\.msg |\.srv )|^from (ament\w+|rcl\w+|launch\w*)", source, re.M
    )
    assert {"rviz2", *map("".join, imported)} <= DECLARED
