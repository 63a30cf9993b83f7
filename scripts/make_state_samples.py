"""Writes a small simulated state of each back end, which later releases must still open.

Run it for a new format version. Never replace the samples of a version that was released.
"""

from pathlib import Path

from sweep_slam import Mapper, load_settings
from sweep_slam.backends import BUILT_IN
from sweep_slam.outputs.state_file import FORMAT_VERSION, write_state
from sweep_slam.simulation.catalogue import build_simulation

FOLDER = Path(__file__).resolve().parents[1] / "test/outputs/states" / f"format-{FORMAT_VERSION}"


def write_sample(backend: str, scenario: str, sweeps: int) -> None:
    """Map the first `sweeps` of a scenario, and save the state."""
    simulation = build_simulation(scenario)
    mapper = Mapper(load_settings(backend, robot=simulation.profile))
    for message in simulation.messages([topic.name for topic in simulation.topics]):
        mapper.push(message)
        if mapper.sweeps >= sweeps:
            break
    mapper.finish()
    write_state(FOLDER / f"{backend}.npz", mapper.result())


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    for entry in BUILT_IN:
        is_radar = entry.executable == "radar_fmt_slam"
        write_sample(entry.name, *(("k2pi_short", 8) if is_radar else ("room", 60)))
