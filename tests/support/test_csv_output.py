import csv

import numpy as np
import pandas as pd
import pytest

from hon_gpu.support.csv_output import write_csv
from tests.helpers import run_cli
from tests.io.trip_samples import save

FORMULAS = ["=1+1", "+A1", "-A1", "-1+1", "@SUM(1)", " =1", "\t=1", "\r=1", "＝1", "'=1+1"]
HARMLESS = ["-438456377#0", "-5", "-1.5e3", "007", "NA", "a=b", "'s-Hertogenbosch", 'a,"b"\nc', "成都南路"]
# As in docs/inputs.md.
ADDED_APOSTROPHE = r"^'(?='*(?:[\t\r\n]|\s*[-=+@＝＋－＠]))"


def cells(file):
    with file.open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_only_formulas_get_an_apostrophe(tmp_path, dtype):
    write_csv(pd.DataFrame({"=id": pd.Series(FORMULAS + HARMLESS, dtype=dtype), "change": -1.5}), tmp_path / "out.csv")
    expected = [f"'{text}" for text in FORMULAS] + HARMLESS
    assert cells(tmp_path / "out.csv") == [["'=id", "change"], *([text, "-1.5"] for text in expected)]


def test_the_documented_recipe_gives_every_id_back(tmp_path):
    write_csv(pd.DataFrame({"node": FORMULAS + HARMLESS}), tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv", dtype={"node": object}, keep_default_na=False)
    assert table["node"].str.replace(ADDED_APOSTROPHE, "", regex=True).tolist() == FORMULAS + HARMLESS


def test_the_results_of_analyze_are_safe(tmp_path, capsys):
    file = save(tmp_path, "=1+1,-438456377#0,b\n" * 6 + "b,-438456377#0,=1+1\n" * 6)
    assert run_cli(capsys, "analyze", file, "--max-order", 2, "--no-report", "--out", tmp_path / "out")[0] == 0
    for name in ("nodes.csv", "links.csv"):
        assert {row[0] for row in cells(tmp_path / "out" / name)[1:]} == {"'=1+1", "-438456377#0", "b"}


def test_floats_read_back_exactly_and_as_floats(tmp_path):
    drawn = np.random.default_rng(0).integers(0, 2**63, 1000).view(np.float64)
    odd = [np.nan, np.inf, -np.inf, 1e-7, 1e22, 5e-324, 0.1, -0.0]
    frame = pd.DataFrame({"any": [*drawn, *odd], "whole": np.arange(1008.0) - 4})
    write_csv(frame, tmp_path / "floats.csv")
    assert pd.read_csv(tmp_path / "floats.csv", float_precision="round_trip").equals(frame)
