import json
import signal

import pytest

from sweep_slam.mapper import Mapper
from sweep_slam.outputs.map_server import read_map
from sweep_slam.outputs.tum import read_tum
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.saving import write_simulation
from test.support.command_line import sweep_slam


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    folder = tmp_path_factory.mktemp("room")
    write_simulation(build_simulation("room"), folder)
    return folder


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_results_so_far(bag, tmp_path, monkeypatch, number):
    push, sent = Mapper.push_all, []

    def push_then_signal(mapper, messages):
        if mapper.sweeps >= 50 and not sent:
            sent.append(signal.raise_signal(number))
        return push(mapper, messages)

    monkeypatch.setattr(Mapper, "push_all", push_then_signal)
    assert sweep_slam("run", bag, "--out", tmp_path).code == 130
    report = json.loads((tmp_path / "run.json").read_text())
    assert 50 <= report["scans"] == len(read_tum(tmp_path / "trajectory.tum")) < 100
    assert not report["complete"]
    assert "interrupted" in " ".join(report["warnings"])
    assert (read_map(tmp_path / "map.yaml").cells == 100).sum() > 100
    assert (tmp_path / "state.npz").is_file()
    assert not list(tmp_path.glob(".*"))
