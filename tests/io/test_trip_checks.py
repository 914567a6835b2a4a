"""Each reading is checked against the data. Where the check fails, the message's advice gives the right trips."""

import ast
import random
import re
from pathlib import Path

import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.io.text import lines as text
from hon_gpu.io.trips import spill
from hon_gpu.support.csv_output import write_csv
from tests.helpers import run_cli
from tests.io.trip_samples import read, save, spelled

CASES = Path(__file__).with_name("trip_cases")


def listed(paths):
    weights = ("" if weight == 1 else f" ×{weight:g}" for weight in paths.weights.tolist())
    return ", ".join(" ".join(map(str, trip)) + weight for trip, weight in zip(paths, weights, strict=True))


def advice(message):
    """The options that a message spells out, in its order."""
    found = re.findall(r"\b([a-z_]+)=('[^']*'|True|False|\d+)", str(message))
    return [{name: ast.literal_eval(value)} for name, value in found]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("id_restarts_each_date.csv", {}, "a c d, b c e"),
        ("id_restarts_each_weekday.csv", {}, "a c d, b c e"),
        ("same_run_on_two_dates.csv", {}, "a c d, a c d"),
        ("one_id_two_runs.txt", {}, "A B C, A B C"),
        ("pandas_ragged.csv", {}, "1 2 3 4, 2 3 4, 1 2 3, 5 2 3 4"),
        ("pandas_with_header.csv", {}, "1 2 3 4, 2 3, 1 2 3, 5 2 3 4"),
        ("excel_times.csv", {"max_gap": "30min"}, "a c, d e"),
        ("shares.csv", {}, "a c d ×0.45, b c e ×0.45, a c e ×0.1"),
        ("whole_floats.csv", {"weight": False}, "1 2 3 4, 2 3, 1 2 3, 5 2 3 4"),
        ("whole_floats.csv", {}, "1 2 3 4, 2 3, 1 2 3, 5 2 3 4"),
        ("whole_floats_in_lists.csv", {}, "501 12000000010 502, 503 12000000010 504"),
        ("whole_floats_visits.csv", {"network": CASES / "whole_floats_network.csv"}, "1 2, 3"),
        ("missing_among_numbers.csv", {}, "10, 30, 20, 50"),
        ("en_dash.csv", {}, "A B C, D B E"),
        ("one_step_a_row.csv", {}, "a c d, b c e"),
        ("one_step_a_row.csv", {"node_column": "u"}, "a c d, b c e"),
        ("infomap_paths.net", {}, "1 3 4 ×4, 2 3 5 ×4"),
        ("gtfs.zip", {}, "A B"),
        ("one_column_of_lists.csv", {}, "11 12 13, 21 12"),
        ("osrm_match.json", {}, "1 2 3 4"),
        ("signed_links.csv", {"network": CASES / "two_way.csv"}, "a b c d, d c b a"),
        ("type_scale.rou.xml", {}, "a b ×30"),
        ("number_and_probability.rou.xml", {}, "a b ×50"),
        ("poisson.rou.xml", {}, "a b ×10"),
        ("jump.xml", {}, "a b, y z"),
        ("unfinished.xml", {}, "a b c, a b"),
        ("walks.rou.xml", {"modes": "walk"}, "a b c, d b"),
        ("fcd.csv", {}, "AB BC CD"),
    ],
)
def test_read_right_with_no_warning(name, options, expected):
    paths = hon.read_paths(CASES / name, **options)
    assert (listed(paths), paths.account.warnings) == (expected, ())


@pytest.mark.parametrize(
    ("name", "cause", "option", "expected"),
    [
        ("clock_change.csv", "times disagree with the order of the rows", {"time_column": "none"}, "a c d"),
        ("clock_change.csv", "times disagree with the order of the rows", {"time_column": "time"}, "c d a"),
        ("numeric_with_counts.ngram", "could be counts", {"weight": True}, "1 3 4 ×4, 2 3 5 ×4"),
        ("contacts.txt", "times of contacts", {"weight": True}, "a b, b c ×2, c d ×3, d a ×4"),
        ("unknown_count.csv", "'cnt'", {"weight": "cnt"}, "a c d ×90, b c e ×10"),
        ("unknown_count.csv", "'cnt'", {"weight": False}, "a c d, b c e"),
    ],
)
def test_a_warning_is_logged_once_and_its_advice_ends_it(caplog, name, cause, option, expected):
    (warning,) = hon.read_paths(CASES / name).account.warnings
    assert cause in warning
    assert option in advice(warning)
    paths = hon.read_paths(CASES / name, **option)
    assert (listed(paths), paths.account.warnings, caplog.text.count(warning)) == (expected, (), 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ((CASES / "all_ids_zero.txt").read_text(), "every visit is to '0'"),
        ((CASES / "matrix_triplets.txt").read_text(), "measurements"),
        ((CASES / "gps_blocks.txt").read_text(), "coordinates"),
        ("path\n" + "".join(f"a{row} b{row} c{row}\n" for row in range(20)), "visited only once"),
        ("trip,node\n" + "".join(f"{row},n{row % 3}\n" for row in range(20)), "no trip has a second visit"),
        ("path\na c d\nb c e\n\nMade by the city\n", "line 5 is read as data"),
        ("path\n7 8 -1 9\n7 8 9\n", "the only negative id"),
        ("path\nBern Chur\nBERN. Chur\n", "'Bern' and 'BERN.' look alike"),
        ("path\nZ\u00fcrich Chur\nZu\u0308rich Chur\n", r"'Z\xfcrich' and 'Zu\u0308rich' look alike"),
        ("path\n1 2 3\n\uff11 2 3\n", "look alike"),
        ("trip,seq,node\n" + "1,1,a\n1,2,b\n" * 3, "further runs"),
        ("".join(f"ship{row % 3} {'abcde'[row % 5]} x y\n" for row in range(30)), "occurs nowhere else"),
    ],
    ids=lambda value: value[:20],
)
def test_what_may_be_no_trips_is_doubted(tmp_path, caplog, content, cause):
    assert cause in " ".join(read(tmp_path, content).account.warnings)
    assert cause in caplog.text


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("path\n-1 -2 3\n-1 -2 4\n", "-1 -2 3, -1 -2 4"),
        ("path\na A ab Ab\nx1y X1y a\n", "a A ab Ab, x1y X1y a"),
        ("path\na\xa0c\xa0d\nb c e\n", "a c d, b c e"),
        ("trip;u;v\n1;999;1\xa0001\n1;1001;12\u202f345\u202f678\n", "999 1001 12345678"),
    ],
)
def test_ids_that_need_no_warning(tmp_path, content, expected):
    paths = read(tmp_path, content)
    assert (listed(paths), paths.account.warnings) == (expected, ())
    assert not any(mark in node for trip in paths for node in trip for mark in "\xa0\u202f")


def test_a_comment_above_json_is_named(tmp_path):
    with pytest.raises(hon.InputError, match="line 1 is damaged JSON"):
        read(tmp_path, '// exported today\n{"path": ["a", "b"]}\n{"path": ["b", "c"]}\n')


def test_a_warning_reaches_the_terminal_and_the_model(tmp_path, capsys):
    status, out, error = run_cli(capsys, "fit", CASES / "all_ids_zero.txt", "--out", tmp_path / "model.hon")
    assert (status, "every visit is to" in out + error) == (0, True)
    assert "every visit is to" in hon.load(tmp_path / "model.hon").account.warnings[0]


SHIPS = "134 235 134 235 431 532"


@pytest.mark.parametrize(
    ("content", "option", "expected"),
    [
        ((CASES / "first_cell_is_the_trip.csv").read_text(), {"trip_column": "first"}, SHIPS),
        (
            "".join(f"IMO{7919 * row % 997} {' '.join(trip)}\n" for row, trip in enumerate(SHIPS.split())),
            {"trip_column": "first"},
            SHIPS,
        ),
        ("".join(f"{row} 1 3 4 3 2\n" for row in range(1, 10)), {"trip_column": "first"}, " ".join(["13432"] * 9)),
        ("".join(f"{home},x,y\n" for home in "abcde"), {"trip_column": "none"}, "axy bxy cxy dxy exy"),
        (
            (CASES / "names_and_hyphens.csv").read_text(),
            {"separator": "-"},
            "New YorkLos AngelesSan Diego BostonChicagoSan Diego",
        ),
        ((CASES / "nested_lists.csv").read_text(), {"ids": "nodes"}, "[1, 2, 3][2, 3, 4] [5, 2, 3][2, 3, 6]"),
        ("trip,ref,time,node\n1,x,1,a\n1,x,3,c\n1,y,2,b\n1,y,4,d\n", {"trip_column": "trip,ref"}, "ac bd"),
        ("trip,bus,time,node\n1,x,1,a\n1,y,2,b\n1,x,3,c\n1,y,4,d\n", {"trip_column": "trip,bus"}, "ac bd"),
        ("trip,bus,time,node\n1,x,1,a\n1,y,2,b\n1,x,3,c\n1,y,4,d\n", {"trip_column": "trip"}, "abcd"),
        ("ref,trip,node\nx,1,a\nx,1,c\nx,2,c\nx,2,d\ny,1,b\ny,1,e\n", {"trip_column": "trip,ref"}, "ac cd be"),
        ("ticket,leg,origin,dest\np,2,c,d\np,1,a,c\nq,1,b,c\n", {"trip_column": "ticket"}, "acd bc"),
        (
            "New York-Los Angeles\nLos Angeles-San Diego\n",
            {"separator": "-"},
            "New YorkLos Angeles Los AngelesSan Diego",
        ),
        ("0,1,2\n5,6,7\n6,7,\n", {"header_line": 1}, "567 67"),
        ("0,1,2\n5,6,7\n6,7,\n", {"format": "ngram"}, "012 567 67"),
        ("trip,seq,node,bus\n1,1,a,x\n1,1,b,y\n1,2,c,x\n1,2,d,y\n", {"trip_column": "trip,bus"}, "ac bd"),
        ("trip,seq,node,event\n1,1,a,in\n1,1,a,out\n1,2,b,in\n1,2,b,out\n", {"merge_repeats": True}, "ab"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_the_reader_asks_and_its_advice_is_right(tmp_path, content, option, expected):
    with pytest.raises(hon.InputError) as question:
        read(tmp_path, content)
    assert option in advice(question.value)
    assert spelled(read(tmp_path, content, **option)) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ((CASES / "rounded.ngram").read_text(), "line 1.*rounded"),
        ("id,path\n1,17 18\n2,17 2.45366E+09\n", "line 3.*rounded"),
        ('id,path\n1,"[17, 1.2345678901234568e+17]"\n', "line 2.*rounded"),
        ((CASES / "stray_quote.csv").read_text(), "line 2: a quote is not closed until line 4"),
        ('id,path\n0,x y\n1,"a c d\n' + "2,b c e\n" * 800 + '3,a c e"\n4,a b\n', "line 3: a quote is not closed"),
        ('id,path\n1,"a c d\n2,b c e"\n3,a c\n', "line 2: a quote"),
        ('trip,node,note\n1,a,"x\n1,b,y\n1,c,z"\n', "line 2: a quote"),
        ((CASES / "gps_with_stop_flag.csv").read_text(), "map matching"),
    ],
    ids=lambda value: value[:20],
)
def test_damage_is_refused(tmp_path, content, cause):
    with pytest.raises(hon.InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [
        (CASES / "source_footer.csv").read_text(),
        "id,path\n1,a c d\n2,b c e\n,\nStand: 1. Mai, 2024, Zürich\nAlle Fahrten\n",
        "trip,node\n1,a\n1,c\n1,d\n2,b\n2,c\n2,e\nSource: a survey\n",
        "a,c,d\nb,c,e\n\n© City of Zurich\n",
    ],
)
def test_a_closing_remark_is_left_out_and_shown(tmp_path, content):
    paths = read(tmp_path, content)
    assert (spelled(paths), "is a remark" in paths.account.warnings[0]) == ("acd bce", True)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('path,note\na b,"one, two\nthree\n\nNote: four"\nb c,\n', "ab bc"),
        ('id,path\n1,"[1,\n 2,\n 3,\n 4]"\n', "1234"),
        (
            "date,trip_id,time,node\n2024-03-04,1,23:50,a\n2024-03-04,1,23:55,b\n2024-03-05,1,00:05,c\n2024-03-05,1,00:10,d\n",
            "abcd",
        ),
        ("day,trip_id,time,node\nSun,1,23:50,a\nSun,1,23:55,b\nMon,1,00:05,c\nMon,1,00:10,d\n", "abcd"),
        ("trip_id,date,node\n1,2024-03-04,a\n1,2024-03-09,b\n1,2024-03-20,c\n", "abc"),
        ("date,trip_id,seq,node\n20240304,1,1,a\n20240304,1,2,b\n20240305,1,3,c\n20240305,1,4,d\n", "abcd"),
        ("trip,seq,node\n1,1,a\n1,2,c\n1,3,d\n1,1,a\n1,2,b\n1,3,e\n", "acd abe"),
        (
            "Datum;trip_id;time;node\n04.03.2024;1;08:00;a\n05.03.2024;1;08:01;b\n04.03.2024;1;08:05;c\n05.03.2024;1;08:06;d\n",
            "ac bd",
        ),
        ("date,trip,time,node\n45356,1,0.3333,a\n45356,1,0.3368,b\n45357,1,0.3333,c\n45357,1,0.3368,d\n", "ab cd"),
        ("trip,bus,time,node\n1,x,1,a\n1,x,2,b\n1,y,3,c\n1,y,4,d\n", "abcd"),
        (
            "date,trip,time,node\n"
            + "".join(f"2024-03-0{day},1,{time}\n" for day in "45" for time in ("08:00,a", "12:00,b", "19:00,c")),
            "abc abc",
        ),
        (
            "date,vehicle,time,node\n2024-03-04,1,8:00,a\n2024-03-04,1,8:05,c\n2024-03-05,1,9:00,b\n2024-03-05,1,9:05,e\n",
            "ac be",
        ),
        ("trip_id,u,v\n1,a,b\n1,c,d\n1,e,f\n1,f,g\n", "ab cd efg"),
        ("id,path\n1,a --> b --> c\n2,d --> b\n", "abc db"),
        ("trip,origin,destination,node\n1,a,c,a\n1,a,c,b\n1,a,c,c\n", "abc"),
        ("trip,node,next_node\n1,5,6\n1,6,-1\n2,6,7\n2,7,-1\n", "56 67"),
        (
            "".join(f"{start},{(start + 1) % 9},{(start + 2) % 9},{(start + 3) % 9}\n" for start in range(9)),
            "0123 1234 2345 3456 4567 5678 6780 7801 8012",
        ),
        ("trip_id,person,len,path\n1,7,3,a c d\n2,9,2,b c\n", "acd bc"),
    ],
    ids=lambda value: value[:25],
)
def test_sound_files_raise_no_doubt(tmp_path, content, expected):
    paths = read(tmp_path, content)
    assert (spelled(paths), paths.account.warnings) == (expected, ())


def bus_log(start):
    """Five trips' ids, each used on six days. Stops are 10 minutes apart."""
    rng, rows, runs = random.Random(start), [], []
    for day in range(6):
        for trip in range(5):
            runs.append(tuple(rng.sample("abcdefgh", 4)))
            first = pd.Timestamp(f"2024-03-04 {start}") + pd.Timedelta(days=day, minutes=trip)
            rows += [(trip, first + pd.Timedelta(minutes=10 * seq), seq, stop) for seq, stop in enumerate(runs[-1])]
    log = pd.DataFrame(rows, columns=["trip_id", "timestamp", "seq", "stop"])
    times = log["timestamp"].dt
    return log.assign(date=times.strftime("%Y-%m-%d"), weekday=times.strftime("%a"), time=times.strftime("%H:%M")), runs


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    ("start", "columns"),
    [
        *(("08:00", names) for names in ("date time", "date seq", "weekday time", "weekday seq", "timestamp")),
        *(("23:45", names) for names in ("date time", "date time seq", "timestamp", "timestamp seq")),
    ],
)
def test_runs_that_share_an_id_are_all_read(tmp_path, start, columns, shuffled):
    log, runs = bus_log(start)
    log = log[["trip_id", "stop", *columns.split()]]
    log = log.sample(frac=1, random_state=0) if shuffled else log
    for source in (log, save(tmp_path, log.to_csv(index=False))):
        paths = hon.read_paths(source)
        assert (sorted(paths) == sorted(runs)) if shuffled else (list(paths) == runs)
        assert (paths.account.skipped, paths.account.warnings) == ({}, ())


def test_runs_are_found_in_a_table_that_is_grouped_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 500)
    monkeypatch.setattr(spill, "MEMORY_BYTES", 2000)
    log, runs = bus_log("08:00")
    assert list(read(tmp_path, log[["date", "trip_id", "seq", "stop"]].to_csv(index=False))) == runs


def test_a_journey_with_a_night_in_it_stays_whole_and_is_pointed_out(tmp_path):
    times = ["04 16:00", "04 18:30", "05 01:00", "05 03:30"]
    content = "trip,time,node\n" + "".join(
        f"1,2024-03-{time},{node}\n" for time, node in zip(times, "abcd", strict=True)
    )
    paths = read(tmp_path, content)
    whole, cut = advice(paths.account.warnings[0])
    assert [spelled(paths), spelled(read(tmp_path, content, **whole))] == ["abcd", "abcd"]
    assert (read(tmp_path, content, **whole).account.warnings, cut) == ((), {"max_gap": "3h"})


def test_a_spreadsheets_days_are_told_from_seconds(tmp_path):
    assert spelled(read(tmp_path, "trip;time;node\n1;45356,25;a\n1;45356,26;b\n1;45356,75;c\n", max_gap="1h")) == "ab c"
    ticks = pd.DataFrame({"trip": 1, "time": [45356.013 + 0.1 * tick for tick in range(99)], "node": range(99)})
    assert len(hon.read_paths(ticks, max_gap="30min")) == 1
    assert spelled(hon.read_paths(CASES / "excel_times.csv", max_gap="30min", departure="17:00-19:00")) == "de"


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        ("3 3.0 007 -4.0", [("3", "3", "007", "-4")]),
        ("99999 1e+05", [("99999", "100000")]),
        ("1 2 <NA> 3", [("1", "2"), ("3",)]),
        ("1.0 1.10 1", [("1.0", "1.10", "1")]),
        ("3.0 1e5", [("3.0", "1e5")]),
        ("EU NA 3.0", [("EU", "NA", "3.0")]),
    ],
)
def test_only_among_whole_numbers_are_ids_changed(tmp_path, ids, expected):
    visits = "trip,node\n" + "".join(f"1,{name}\n" for name in ids.split())
    for content, options in ((f"id,path\n1,{ids}\n", {}), (visits, {}), (ids, {"weight": False})):
        assert list(read(tmp_path, content, **options)) == expected


def test_our_own_escaping_reads_back(tmp_path):
    ids = ("-gneE3", "=1+1", "'-x", "'s-Hertogenbosch", "-5", "@home")
    write_csv(pd.DataFrame({"trip": 1, "edge": ids}), tmp_path / "visits.csv")
    assert list(hon.read_paths(tmp_path / "visits.csv")) == [ids]


def test_a_trip_that_changes_mode(tmp_path):
    content = "trip,u,v,mode\n1,a,b,walk\n1,b,c,bus\n1,c,d,\n1,d,e,walk\n2,a,e,car\n"
    assert read(tmp_path, content).attributes["mode"].tolist() == ["walk+bus", "car"]
    assert [spelled(read(tmp_path, content, modes=modes)) for modes in ("all", "bus", "walk")] == [
        "abcde ae",
        "bcd",
        "ab de",
    ]


@pytest.mark.parametrize("out", ["", "out"])
def test_our_results_are_not_read_as_trips(tmp_path, out):
    save(tmp_path, "a,c,d\nb,c,e\n", "trips.csv")
    (tmp_path / out).mkdir(exist_ok=True)
    save(
        tmp_path / out,
        '{"version": "0.1", "files": [], "level": "nodes", "scale": 1, '
        '"written": ["nodes.csv", "links.csv", "more.csv"]}',
        "summary.json",
    )
    for name in ("nodes.csv", "links.csv", "more.csv"):
        save(tmp_path / out, "node,visits\nx,1\n", name)
    for source in (tmp_path, str(tmp_path / "**/*.csv")):
        assert spelled(hon.read_paths(source)) == "acd bce"


def test_what_analyze_writes_is_not_read_as_trips(tmp_path, capsys):
    save(tmp_path, "a,c,d,40\nb,c,e,40\n", "trips.csv")
    assert run_cli(capsys, "analyze", tmp_path, "--out", tmp_path / "out")[0] == 0
    assert spelled(hon.read_paths(tmp_path)) == "acd×40 bce×40"
