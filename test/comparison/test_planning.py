from pathlib import Path

import pytest

from sweep_core.errors import InputError
from sweep_slam.comparison.planning import parse_variations, plan_trials
from sweep_slam.comparison.scoring import find_references
from sweep_slam.comparison.trials import Trial
from test.support.bag_files import numbered_messages, write_bag

POSE, RELATION = "1 0 0 0 0 0 0 1\n", "1 2 0.5 0 0 0 0 0.1\n"


def planned(path, backends, vary, seeds=(0,), separately=False):
    common = Trial(Path(), "")
    return plan_trials([path], backends, parse_variations(vary), seeds, common, separately)


def test_lists_stay_whole_and_a_key_may_come_twice():
    words = ["scan.mount=[0,0,0,0,0,0], [1,0,0,0,0,0]", "a=1,2", "a=2,3"]
    assert list(map(len, parse_variations(words).values())) == [2, 3]


def test_a_back_ends_key_is_varied_for_it_alone(tmp_path):
    vary = ["fastslam.particles=5,10", "odometry.enabled=true,false"]
    trials = planned(tmp_path, ["hector", "fastslam"], vary, seeds=(0, 1))
    assert [trial.backend for trial in trials] == ["hector"] * 4 + ["fastslam"] * 8
    assert len({(trial.setting, trial.seed) for trial in trials}) == 12
    assert {trial.backend for trial in planned(tmp_path, [], vary)} == {"fastslam"}


def test_keys_varied_separately_each_depart_from_one_baseline(tmp_path):
    vary = ["scan.max_range=3,5", "imu.enabled=false"]
    assert [trial.setting for trial in planned(tmp_path, ["hector"], vary, separately=True)] == [
        "hector",
        "hector scan.max_range=3",
        "hector scan.max_range=5",
        "hector imu.enabled=false",
    ]


def test_by_default_every_back_end_that_suits_is_run(tmp_path):
    bag = write_bag(tmp_path / "run", "ros1", numbered_messages(range(2)))
    names = [trial.backend for trial in planned(bag, [], [])]
    assert names == ["hector", "otf_lines", "fastslam", "voronoi"]


def test_references_are_found_beside_recordings_or_named(tmp_path):
    bag, log, other = tmp_path / "bag", tmp_path / "lab.v2.clf.bz2", tmp_path / "bag" / "x.clf"
    bag.mkdir()
    (bag / "truth.tum").write_text(POSE)
    (tmp_path / "lab.v2.relations").write_text(RELATION)
    found = find_references([bag, bag / "run.db3", log, other], [])
    kinds = {path: reference.is_relations for path, reference in found.items()}
    assert kinds == {bag: False, bag / "run.db3": False, log: True}
    assert not find_references([log], [bag / "truth.tum"])[log].is_relations
    with pytest.raises(InputError, match="once for each recording"):
        find_references([bag, log], [bag / "truth.tum"])
