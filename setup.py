"""Package metadata. It stays here because colcon cannot read a [project] table."""

from glob import glob

from setuptools import find_packages, setup

NODES = ["hector_mapping", "otf_line_slam", "fastslam_lines", "radar_fmt_slam", "voronoi_explorer"]

setup(
    name="sweep_slam",
    version="0.1.0",
    description="Interchangeable SLAM back ends for rotating range sensors",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(exclude=["test", "test.*", "benchmarks", "benchmarks.*"]),
    package_data={"": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/sweep_slam"]),
        ("share/sweep_slam", ["package.xml"]),
        ("share/sweep_slam/config", glob("config/*.yaml") + glob("config/*.rviz")),
        ("share/sweep_slam/config/paper", glob("config/paper/*.yaml")),
        ("share/sweep_slam/launch", glob("launch/*.launch.py")),
    ],
    install_requires=[
        "backports.zstd; python_version < '3.14'",
        "coverage>=7.6.1",  # Numba fails to import beside Ubuntu 24.04's, which colcon brings
        "joblib>=1.4",
        "lz4",
        "matplotlib>=3.5",
        "numba>=0.57,!=0.58.0",  # which installs beside NumPy 1.21, and then refuses it
        "numpy>=1.21",
        "opencv-python-headless>=4.7",
        "pillow>=9",
        "pydantic>=2.5",
        "pyyaml>=6",
        "rich>=13",
        "rosbags>=0.11",
        "scipy>=1.8",
        "typer>=0.24",
    ],
    extras_require={
        "cluster": ["dask[distributed]"],
        "dev": [
            "dask[distributed]",
            "evo",
            "hypothesis",
            "import-linter>=2.18; python_version >= '3.11'",
            "mypy~=2.5.0",
            "pytest",
            "pytest-xdist>=3.2",
            "ruff~=0.17.8",
            "types-PyYAML",
        ],
    },
    entry_points={
        "console_scripts": [
            "sweep-slam = sweep_slam.cli.app:main",
            "sweep_simulator = sweep_slam.ros.simulator_node:main",
            *(f"{node} = sweep_slam.ros.executables:{node}" for node in NODES),
        ],
    },
    zip_safe=False,
)
