import numpy as np
import pytest

from sweep_slam import InputError, map_recording, write_result
from sweep_slam.evaluation.trajectory import evaluate_trajectory, read_reference
from sweep_slam.outputs.tum import tum_rows
from test.support.command_line import sweep_slam

HEADING = "GPSTime,easting,northing,altitude,roll,pitch,heading"


def test_a_run_is_scored_against_oxfords_own_file(data, tmp_path):
    write_result(map_recording(data / "radar/oxford", "rolam"), tmp_path)
    scores = evaluate_trajectory(
        tmp_path / "trajectory.tum", data / "radar/oxford/gt/radar_odometry.csv"
    )
    assert scores["poses"] == 11
    assert scores["rpe_m"]["rmse"] < 0.08
    assert scores["rpe_deg"]["rmse"] < 0.1


def test_a_radars_geometry_is_printed(data, tmp_path):
    answer = sweep_slam("run", data / "radar/radiate", "--backend", "rolam", "--out", tmp_path)
    assert (
        "400 azimuths, clockwise, by 576 bins of 0.1736 m, with a row for each range" in answer.out
    )
    assert answer.out.startswith("Verdict: good.")


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_boreas_poses_are_taken_from_the_middle_of_a_sweep_to_its_stamp(tmp_path, encoding, end):
    def circle(times):
        return np.column_stack([50 * np.sin(0.2 * times), -50 * np.cos(0.2 * times), 0.2 * times])

    starts = 0.25 * np.arange(40)
    lines = [
        f"{1628184886 * 10**9 + round(1e9 * time)},{623425 + x},{4848820 + y},154,3.14,0,{yaw}"
        for time, (x, y, yaw) in zip(starts + 0.125, circle(starts + 0.125))
    ]
    (tmp_path / "poses.csv").write_bytes(end.join([HEADING, *lines, ""]).encode(encoding))
    errors = read_reference(tmp_path / "poses.csv").errors_of(
        tum_rows(1628184886 + starts, circle(starts))
    )
    assert errors["poses"] == 40
    assert errors["ate_from_start_m"]["max"] < 0.005


def test_a_damaged_line_is_named(tmp_path):
    (tmp_path / "poses.csv").write_text(f"{HEADING}\n1,2,3,4,5,6,7\n2,2")
    with pytest.raises(InputError, match="line 3"):
        read_reference(tmp_path / "poses.csv")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_file_that_a_spreadsheet_saved_is_read(tmp_path, separator):
    text = f"{HEADING}\n1000000,2,3,4,5,6,0\n,,,,,,\n2000000,4.5,3,4,5,6,0\n"
    (tmp_path / "poses.csv").write_text(text.replace(",", separator))
    assert read_reference(tmp_path / "poses.csv").table[:, :2].tolist() == [[1, 0], [2, 2.5]]
