import sys

import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.analytics.districts import with_districts
from tests.helpers import fit

pytest.importorskip("infomap")

TWO_LOOPS = "abcabca×5 cdecdec×5 bcd eca"


@pytest.mark.parametrize(("order", "modules", "bits"), [(1, ["abcde"], 2.251526), (2, ["abc", "cde"], 1.875067)])
def test_worked_example(order, modules, bits, device, capfd):
    table = hon.communities(fit(TWO_LOOPS, device=device), order=order)
    assert list(table.columns) == ["node", "module", "flow"]
    assert ["".join(sorted(nodes)) for _, nodes in table.groupby("module")["node"]] == modules
    assert table["flow"].sum() == pytest.approx(1)
    assert table.attrs["codelength"] == pytest.approx(bits, abs=1e-6)
    assert capfd.readouterr().out == ""


def test_ids_keep_their_type_and_the_seed_fixes_the_result():
    model = hon.fit(hon.Paths.from_sequences([[10, 2, 30, 10, 2], [7]]), max_order=2)
    assert sorted(hon.communities(model, seed=2**40)["node"]) == [2, 10, 30]
    assert hon.communities(model, trials=2).equals(hon.communities(model, trials=2))


def test_errors_name_the_cure(monkeypatch):
    with pytest.raises(hon.InputError, match="lower order"):
        hon.communities(fit("ab"), order=2)
    monkeypatch.setitem(sys.modules, "infomap", None)
    with pytest.raises(hon.InputError, match=r"\[communities\]"):
        hon.communities(fit("abc"))


def test_districts_join_neighbouring_modules_and_leave_out_what_nothing_joins():
    # Twelve pairs of modules, each tied firmly within and weakly to the next pair, and a small island.
    steps = {(node, node + 1): 1 if node % 2 else 50 for node in range(23)} | {(98, 99): 1}
    model = hon.fit(hon.Paths.from_sequences(list(steps), weights=list(steps.values())), max_order=1)
    modules = pd.DataFrame(
        {"node": [*range(24), 98, 99], "module": [*range(1, 25), 25, 25], "flow": [1] * 24 + [0.1] * 2}
    )
    districts = with_districts(model, modules).groupby("district")["node"].agg(tuple)
    assert districts[0] == (98, 99)
    assert sorted(districts.drop(0)) == [(node, node + 1) for node in range(0, 24, 2)]
