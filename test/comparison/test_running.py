import csv
import shlex
import socket
import time
from types import SimpleNamespace

import pytest

from sweep_slam.comparison import running
from sweep_slam.comparison.trials import FAILED, Trial
from sweep_slam.evaluation.trajectory import evaluate_trajectory
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.saving import write_simulation
from test.support.command_line import refusal, sweep_slam

LOCAL = "127.0.0.1"


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    folder = tmp_path_factory.mktemp("room")
    write_simulation(build_simulation("room"), folder)
    return folder


@pytest.fixture
def distributed(monkeypatch):
    """Dask, kept to this machine: it may find its own address by routing to a public one."""
    module, asked = pytest.importorskip("distributed"), set()
    monkeypatch.setattr(module.utils, "_get_ip", lambda host, *_, **__: asked.add(host) or LOCAL)
    yield module
    assert asked <= {LOCAL}


def rows_in(folder):
    with (folder / "comparison.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_failed_run_loses_no_other_and_a_row_can_be_repeated(bag, tmp_path):
    vary = ("--vary", "topics.scan=/gone,/scan")
    code, out, err = sweep_slam("compare", bag, "--backend", "hector", *vary, "--out", tmp_path)
    failed, done = rows_in(tmp_path)
    assert (code, failed["status"], done["status"]) == (0, "failed", "complete")
    assert "no scan topic '/gone'" in failed["notes"]
    assert "no scan topic '/gone'" in err
    assert "best is hector topics.scan=/scan, with ate_m" in out
    assert 0 < float(done["sharpness"]) < 1
    assert 50 < float(done["peak_memory_mb"]) < 1000
    assert (tmp_path / "comparison.html").read_text().count("<img") == 2

    assert sweep_slam(*shlex.split(done["command"])[1:], "--out", tmp_path).code == 0
    again = evaluate_trajectory(tmp_path / "trajectory.tum", bag / "truth.tum")["ate_m"]["rmse"]
    assert float(done["ate_m"]) == pytest.approx(again, abs=1e-5)
    assert again < 0.05


def test_a_crash_is_one_failed_outcome(bag):
    outcome = running.run_apart(Trial(bag, "hector", fixed=None))
    assert outcome.status == FAILED
    assert outcome.notes[0].startswith("The run crashed: TypeError")


def test_python_files_in_the_working_folder_are_not_imported(bag, tmp_path, monkeypatch):
    (tmp_path / "yaml.py").write_text("raise SystemExit('not the library')")
    monkeypatch.chdir(tmp_path)
    assert running.run_apart(Trial(bag, "hector")).status == "complete"


def test_stopping_ends_the_run_in_hand_and_starts_no_more(bag):
    answers = iter([False, False])
    finished = running.run_locally([Trial(bag, "hector")] * 3, 1, lambda: next(answers, True))
    assert list(finished) == []


def test_runs_go_to_a_dask_cluster_and_are_awaited_without_spinning(
    bag, tmp_path, distributed, monkeypatch
):
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host=LOCAL,
        protocol="tcp://",
        processes=False,
        dashboard_address=None,
        local_directory=tmp_path,
        # The scheduler serves its health pages even with no dashboard.
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOCAL}:0"},
    ) as cluster:
        servers = (cluster.scheduler.http_server, cluster.workers[0].http_server)
        assert {s.getsockname()[0] for http in servers for s in http._sockets.values()} == {LOCAL}
        options = ("--backend", "hector", "--scheduler", cluster.scheduler_address)
        assert sweep_slam("compare", bag, *options, "--out", tmp_path).code == 0
        assert cluster.workers[0].state.executed_count == 1

        looks, naps, sleep = [], [], time.sleep
        monkeypatch.setattr(running, "time", SimpleNamespace(sleep=lambda s: naps.append(sleep(s))))
        trials, address = [Trial(bag, "hector")], cluster.scheduler_address
        assert list(running.run_on_cluster(trials, address, lambda: looks.append(1)))
        assert len(looks) <= 1 + len(naps)
    assert float(rows_in(tmp_path)[0]["ate_m"]) < 0.05


def test_an_address_with_no_scheduler_is_refused(bag, tmp_path, monkeypatch, distributed):
    monkeypatch.setattr(running, "_CONNECT_TIMEOUT", 0.3)
    with socket.socket() as held:  # ours, and not listening
        held.bind((LOCAL, 0))
        options = ("--backend", "hector", "--scheduler", f"{LOCAL}:{held.getsockname()[1]}")
        assert "no Dask scheduler" in refusal("compare", bag, *options, "--out", tmp_path)
