"""The line-map evaluation, on cases small enough to work out on paper."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from sweep_core.errors import InputError
from sweep_slam.cli.app import app
from sweep_slam.evaluation.line_files import read_segments
from sweep_slam.evaluation.lines import line_scores, match_lines, segment_map

SQUARE = [[(4, 0), (4, 4)], [(4, 4), (0, 4)], [(0, 4), (0, 0)], [(0, 0), (4, 0)]]


def scores(estimate, reference=SQUARE, covariances=None):
    return line_scores(match_lines(segment_map(estimate, covariances), segment_map(reference)))


def command(*words):
    done = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert done.exit_code == 0
    return done.stdout


def test_a_map_equals_itself_whichever_way_its_segments_run():
    result = scores([segment[::-1] for segment in SQUARE])
    assert result["score_d"] == pytest.approx(0, abs=1e-12)
    assert result["overlap_reference_percent"] == pytest.approx(100)
    assert result["score_m"] is None


def test_offsets_overlaps_and_shares():
    result = scores([[(4.1, 1), (4.1, 3)], [(5, 4.2), (1, 4.2)], [(1, 1), (2, 2)]])
    assert result["score_d"] == pytest.approx(0.1 + 0.2)
    assert result["overlap_matched_percent"] == pytest.approx(100 * (2 + 3) / 8)
    assert result["overlap_reference_percent"] == pytest.approx(100 * (2 + 3) / 16)
    assert result["unmatched_percent"] == pytest.approx(100 / 3)
    assert result["undetected_percent"] == 50


def test_angles_weigh_one_and_a_half_and_covariances_scale_both():
    normal, ahead = np.array([np.cos(0.1), np.sin(0.1)]), np.array([-np.sin(0.1), np.cos(0.1)])
    turned = [4.2 * normal, 4.2 * normal + 3 * ahead]
    result = scores([turned], covariances=[np.diag([0.1**2, 0.1**2])])
    assert result["score_d"] == pytest.approx(0.2 + 1.5 * 0.1)
    assert result["score_m"] == pytest.approx(2**2 + 1**2)


def test_the_matching_is_best_as_a_whole_and_not_greedy():
    def walls(*xs):
        return [[(x, 0), (x, 4)] for x in xs]

    matching = match_lines(segment_map(walls(1.5, 2.3)), segment_map(walls(1.0, 1.9)))
    assert matching.pairs.tolist() == [[0, 0], [1, 1]]


def test_a_split_wall_is_matched_once_and_collinear_walls_stay_apart():
    halves = [[(4, 0), (4, 1)], [(4, 1.5), (4, 4)]]
    assert scores(halves)["unmatched_percent"] == 50
    assert scores(halves)["overlap_matched_percent"] == pytest.approx(62.5)
    assert match_lines(segment_map(halves[1:]), segment_map(halves)).pairs.tolist() == [[0, 1]]


def test_an_empty_map_detects_nothing():
    assert scores([])["undetected_percent"] == 100


def test_a_map_in_another_frame_is_aligned():
    room = segment_map([*SQUARE, [(1, 1), (2, 1.5)], [(3, 2), (3, 3.5)]])
    result = line_scores(match_lines(room.moved(np.array([20.0, -7.0, 2.0])), room))
    assert result["matched"] == 6
    assert result["score_d"] < 1e-3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "not valid JSON"),
        ("[]", "no list of segments"),
        ('{"segments": [{"start": [0, 0]}]}', "segment 1: start and end"),
        ('{"segments": [{"start": [0, NaN], "end": [1, 1]}]}', "finite"),
        ('{"segments": [{"start": [0, 0], "end": [1, 1], "covariance": 3}]}', "covariance"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, text, words):
    (tmp_path / "lines.json").write_text(text)
    with pytest.raises(InputError, match=rf"lines\.json.*{words}"):
        read_segments(tmp_path / "lines.json")


def test_a_simulated_town_is_mapped_and_scored_with_no_options(tmp_path):
    bag, out, picture = tmp_path / "bag", tmp_path / "out", tmp_path / "matching.png"
    command("simulate", "town", "--out", bag)
    command("run", bag, "--backend", "otf_lines", "--out", out)
    files = (out / "lines.json", bag / "truth_lines.json")
    result = json.loads(command("eval", "lines", *files, "--json", "--picture", picture))
    assert result["matched"] > 30
    assert result["unmatched_percent"] < 15
    assert result["overlap_matched_percent"] > 75
    assert result["score_m"] > 0
    assert picture.read_bytes().startswith(b"\x89PNG")
