import pytest

import hon_gpu as hon
from benchmarks import streaming
from benchmarks.results import WrongAnswer
from tests.helpers import fit, trips


def test_the_checksums_notice_one_trip_too_many(tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "_ROW_GROUP", 40)
    file = tmp_path / "walks.parquet"
    visits, checksums = streaming.write_walks(fit("abcd×3 bcabd acb"), 100, 3, file)
    paths = hon.read_paths(file)
    assert (len(paths), len(paths.node_sequence)) == (100, visits)
    model = hon.fit(paths, max_order=3, device="cpu")
    streaming.check_windows(model, checksums)
    with pytest.raises(WrongAnswer, match="layer 1"):
        streaming.check_windows(model.merge(fit("ab", 3)), checksums)


def test_the_checksums_notice_the_same_links_in_other_turns():
    with pytest.raises(WrongAnswer, match="layer 2"):
        streaming.check_windows(fit("ace bcd"), streaming._window_checksums(trips("acd bce"), 2))
