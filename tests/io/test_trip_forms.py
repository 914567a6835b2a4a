"""Steps, stops in columns, GTFS, JSON, Infomap's paths, workbooks, and SUMO's FCD output."""

import io
import json
import random
import sys
import zipfile
from datetime import datetime, time
from itertools import pairwise

import openpyxl
import pandas as pd
import pytest

import hon_gpu as hon
from tests.io.test_format_fuzzing import damaged
from tests.io.test_trip_checks import CASES
from tests.io.test_trip_refusals import mutated
from tests.io.trip_samples import read, save, spelled


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("trip_id,u,v\nx,a,c\nx,c,d\nx,e,f\ny,b,c\ny,c,e\n", {}, "acd ef bce"),
        ("ItinID,SeqNum,Origin,OriginState,Dest,DestState\n7,2,c,X,d,Y\n7,1,a,X,c,X\n", {}, "acd"),
        ("trip,from_stop,to_stop,start_time,end_time,count\n1,a,c,08:00,08:05,3\n1,c,d,08:05,08:09,3\n", {}, "acd×3"),
        ("trip,station,next_station\n1,a,c\n1,c,d\n", {}, "acd"),
        ("trip,station,next_station\n1,a,c\n1,c,d\n1,d,\n", {}, "acd"),
        ("trip,time,u,v\n1,0,a,c\n1,9,c,d\n1,99,d,e\n", {"max_gap": 30}, "acd de"),
        ("trip,u,v\n1,1,2.0\n1,2,3.0\n", {}, "123"),
        ("trip,link_id,from_node,to_node\n1,x,a,b\n1,y,b,c\n", {}, "xy"),
        ("Fahrt;von;nach\n1;a;c\n1;c;d\n", {"trip_column": "Fahrt", "node_column": "von"}, "acd"),
        ("Fahrt;von;nach\n1;a;c\n2;c;d\n", {"trip_column": "Fahrt", "node_column": "von,nach"}, "ac cd"),
        ("trip,u,v\n1,a,c\n1,c,d\n", {"node_column": "u", "format": "visits"}, "ac"),
        ("trip,u,v\n1,a,c\n2,c,d\n", {"format": "steps"}, "ac cd"),
        ("u,v,km\na,c,1\nc,d,2\n", {"trip_column": "none"}, "acd"),
        ("stop1,stop2,stop3\na,c,d\nb,c,\n", {}, "acd bc"),
        ("trip_id,stop_1,time_1,stop_2,time_2,count\nx,a,08:00,c,08:05,4\n", {}, "ac×4"),
        ("trip_id,node1,node2,node3\nx,a,c,d\ny,b,,e\n", {}, "acd b e"),
        ("origin,via1,via2,destination\na,c,,d\nb,,,e\nb,c,d,e\n", {}, "acd be bcde"),
        (",0,1,2\n0,a,c,d\n1,b,c,\n", {}, "acd bc"),
        ("Start;Mitte;Ziel\na;c;d\n", {"path_column": "Start,Mitte,Ziel"}, "acd"),
        ('{"path": ["a", "c"], "count": 2}\n\n{"path": ["b"], "count": 1}\n', {}, "ac×2 b"),
        ('{"trip": 1, "time": 2, "node": "c"}\n{"trip": 1, "time": 1, "node": "a"}\n', {}, "ac"),
        ("[1, 2, 3]\n[2, 3]\n", {}, "123 23"),
        ('[\n ["a", "c"],\n ["b", "c"]\n]', {}, "ac bc"),
        ('{"name": "x", "trips": [{"route": "a c"}, {"route": "b c"}]}', {}, "ac bc"),
        ("# paths\n*Paths\n1 2 3\n# more\n2 3 4\n*Links\n1 2 9\n", {}, "12×3 23×4"),
        ("*Paths\n1 2 3\n", {"weight": False}, "123"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_forms(tmp_path, content, options, expected):
    assert spelled(read(tmp_path, content, **options)) == expected


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_steps_give_back_their_trips(seed):
    rng = random.Random(seed)
    trips = [tuple(rng.choices(range(9), k=rng.randint(2, 8))) for _ in range(40)]
    rows = [(number, seq, *step) for number, trip in enumerate(trips) for seq, step in enumerate(pairwise(trip))]
    rng.shuffle(rows)
    paths = hon.read_paths(pd.DataFrame(rows, columns=["trip", "seq", "source", "target"]))
    assert dict(zip(paths.attributes["trip"], paths, strict=True)) == dict(enumerate(trips))


def test_tables_in_memory():
    index = pd.MultiIndex.from_tuples([(1, 2, 0), (2, 3, 0), (3, 4, 0)], names=["u", "v", "key"])
    route = pd.DataFrame({"osmid": [7, [8, 9], 9], "length": [1.5, 2.5, 3.5]}, index=index)
    assert list(hon.read_paths(route)) == [(1, 2, 3, 4)]
    assert list(hon.read_paths(pd.DataFrame([[1, 2, 3], [2, 3]]))) == [(1, 2, 3), (2, 3)]


def test_signed_links_tell_the_direction_of_a_single_link(tmp_path):
    content, network = "links\n-2\n2\n-3 -2\n", CASES / "two_way.csv"
    assert spelled(read(tmp_path, content, network=network)) == "cb bc dcb"


def test_osrm_answers(tmp_path):
    def answer(*matchings):
        return {
            "code": "Ok",
            "matchings": [{"legs": [{"annotation": {"nodes": leg}} for leg in legs]} for legs in matchings],
        }

    answers = [answer([[1, 2], [1, 2], [1, 2, 3], [3, 2]], [[5, 6], [8, 9]]), {"code": "NoMatch", "message": "None"}]
    paths = read(tmp_path, "\n".join(map(json.dumps, answers)))
    assert (spelled(paths), paths.account.skipped) == ("1232 56 89", {"trips with an empty route": 1})
    with pytest.raises(hon.InputError, match="annotations=nodes"):
        read(tmp_path, '{"code": "Ok", "routes": [{"legs": [{"steps": []}]}]}')


FEED = {
    "stop_times.txt": "trip_id,arrival_time,stop_id,stop_sequence\n"
    "T,08:00:00,a,1\nT,,b,5\nU,25:00:00,c,2\nU,24:50:00,b,1\n",
    "trips.txt": "route_id,service_id,trip_id\nR,week,T\nR,sunday,U\n",
    "frequencies.txt": "trip_id,start_time,end_time,headway_secs\nT,08:00:00,09:00:00,600\nT,09:00:00,09:50:00,1200\n",
    "stops.txt": "stop_id,stop_lat,stop_lon\na,1,1\n",
}


def zipped(files, folder=""):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            archive.writestr(zipfile.ZipInfo(folder + name), text)
    return content.getvalue()


def test_a_gtfs_feed_as_a_folder_or_an_archive(tmp_path):
    (tmp_path / "feed").mkdir()
    for name, text in FEED.items():
        save(tmp_path / "feed", text, name)
    for source in (
        tmp_path / "feed",
        save(tmp_path, zipped(FEED), "a.zip"),
        save(tmp_path, zipped(FEED, "x/"), "b.zip"),
    ):
        assert spelled(hon.read_paths(source)) == "ab " * 9 + "bc"
        assert spelled(hon.read_paths(source, where="service_id=sunday")) == "bc"
        assert spelled(hon.read_paths(source, departure="08:55-09:30")) == "ab ab"


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("times", [(time(8, 5), time(8)), (datetime(2024, 2, 1), datetime(2024, 1, 31, 23, 50))])
def test_a_workbook_is_read_as_its_text_would_be(tmp_path, times):
    rows = [["Survey of 2024"], [], ["trip", "time", "node"], [1, times[0], "007"], [1, times[1], 3.0]]
    paths = read(tmp_path, workbook(visits=rows))
    assert (list(paths), paths.account.warnings) == ([("3", "007")], ())
    with pytest.raises(hon.InputError, match=r"line 6.*rounded"):
        read(tmp_path, workbook(visits=[*rows, [1, times[0], 12345678901234567]]))


def test_sheets(tmp_path):
    file = save(
        tmp_path, workbook(lines=[[], [None, "a", "c", "d"], [None, "b", "c"]], table=[["path"], ["p q"]]), "t.xlsx"
    )
    paths = hon.read_paths(tmp_path)
    assert (spelled(paths), "not 'table' (sheet=)" in paths.account.warnings[0]) == ("acd bc", True)
    assert spelled(hon.read_paths(file, sheet="table")) == "pq"
    with pytest.raises(hon.InputError, match=r"no sheet 'other'.*'lines', 'table'"):
        hon.read_paths(file, sheet="other")


def test_a_workbook_needs_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(hon.InputError, match="excel extra"):
        read(tmp_path, workbook(table=[["path"], ["p q"]]))


FCD = """<fcd-export>
<timestep time="0.00"><vehicle id="v" type="DEFAULT_VEHTYPE" lane="a_b_0"/></timestep>
<timestep time="1.00"><vehicle id="v" lane="a_b_1"/><vehicle id="w" type="bus" edge="c"/>
<person id="v" edge="z"/></timestep>
<timestep time="2.00"><vehicle id="v" lane=":j_0_0"/><vehicle id="w" edge="d"/></timestep>
<timestep time="3.00"><vehicle id="v" lane="c_0"/><vehicle id="w" edge="d"/></timestep>
<timestep time="4.00"><vehicle id="w" edge="e"/></timestep>
</fcd-export>"""


def test_fcd_output(tmp_path):
    paths = read(tmp_path, FCD)
    assert (list(paths), paths.level) == ([("a_b", "c"), ("c", "d", "e")], "links")
    assert paths.attributes.to_dict("list") == {
        "person": ["v", "w"],
        "mode": ["car", "bus"],
        "departure": [0, 1],
        "arrived": [True, False],
    }
    assert spelled(read(tmp_path, FCD, modes="bus")) == "cde"


def test_fcd_output_as_a_table(tmp_path):
    rows = "0;v;DEFAULT_VEHTYPE;a_0;\n0;p;DEFAULT_PEDTYPE;;z\n1;v;DEFAULT_VEHTYPE;b_1;\n2;;;;\n"
    paths = read(tmp_path, "timestep_time;vehicle_id;vehicle_type;vehicle_lane;vehicle_edge\n" + rows)
    assert (spelled(paths), paths.attributes["mode"].tolist()) == ("ab", ["car"])


def test_sumo_says_what_is_expected_and_what_has_not_arrived():
    for name, random_flow in (("poisson", True), ("number_and_probability", True), ("type_scale", False)):
        assert ("('f') are expected numbers" in str(hon.read_paths(CASES / f"{name}.rou.xml").account)) == random_flow
    paths = hon.read_paths(CASES / "unfinished.xml")
    assert "1 vehicles had not arrived" in str(paths.account)
    assert paths.demand().to_numpy().tolist() == [["a", "c", 1]]


SUMO = """<routes><vType id="t" vClass="bus" scale="2"/><busStop id="s" lane="c_0"/>
<route id="r" edges="a b y b c z"><stop edge="b" jump="5"/></route>
<vehicle id="v" type="t" depart="0" route="r"><stop busStop="s" jump="0"/></vehicle>
<personFlow id="p" begin="0" end="100" period="50"><walk edges="a b"/><ride from="b" to="c"/>
<walk from="c" to="z"/></personFlow>
</routes>"""


def test_jumps_and_walks(tmp_path):
    paths = read(tmp_path, SUMO, modes="all")
    assert sorted(spelled(paths).split()) == ["ab×2", "ab×2", "ybc×2", "z×2"]
    assert (set(paths.attributes["mode"]), paths.account.split) == ({"bus", "walk"}, {"a jump": 2})


def damaged_feed(rng):
    name = rng.choice(list(FEED)[:3])
    return zipped({**FEED, name: mutated(rng, FEED[name].encode())})


def damaged_workbook(rng):
    with zipfile.ZipFile(
        io.BytesIO(workbook(table=[["trip", "time", "node"], [1, time(8), "a"], [1, time(9), 2]]))
    ) as book:
        files = {name: book.read(name) for name in book.namelist()}
    name = rng.choice(["xl/worksheets/sheet2.xml", "xl/workbook.xml"])
    return zipped({**files, name: damaged(files[name], rng)})


def damaging(content):
    content = content.encode() if isinstance(content, str) else content
    return lambda rng: damaged(content, rng) if rng.random() < 0.6 else mutated(rng, content)


FUZZED = {
    "gtfs": damaged_feed,
    "workbook": damaged_workbook,
    "fcd": damaging(FCD),
    "jumps and walks": damaging(SUMO),
    "steps": damaging("trip,seq,u,v,mode\n1,1,a,b,walk\n1,2,b,c,bus\n1,3,c,d,bus\n2,1,a,c,car\n"),
    "stops": damaging("id,origin,via1,via2,destination,count\n1,1,2.0,3,4,2\n2,1,NA,,4,1\n"),
    "json lines": damaging('{"path": ["a", "c"], "count": 2}\n{"path": [1, 2.0], "count": 1}\n'),
    **{
        name: damaging((CASES / name).read_bytes())
        for name in (
            *("osrm_match.json", "infomap_paths.net", "fcd.csv", "one_id_two_runs.txt", "id_restarts_each_date.csv"),
            *("id_restarts_each_weekday.csv", "same_run_on_two_dates.csv", "excel_times.csv", "pandas_with_header.csv"),
            *("first_cell_is_the_trip.csv", "one_column_of_lists.csv"),
        )
    },
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FUZZED)
def test_damaged_files_raise_only_our_errors(tmp_path, form, rounds=40):
    rng, outcomes = random.Random(form), set()
    for _ in range(rounds):
        options = rng.choice([{}, {}, {}, {"modes": "all"}, {"max_gap": 60}, {"trip_column": "first"}])
        try:
            paths = read(tmp_path, FUZZED[form](rng), **options)
        except hon.HonError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert len(paths) == len(paths.attributes) == paths.account.trips
            assert all(trip and "" not in trip and None not in trip for trip in paths)
    assert outcomes == {"read", "refused"}
