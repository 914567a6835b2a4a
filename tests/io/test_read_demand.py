import gzip

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.support.csv_output import write_csv
from tests.io.network_samples import O_FORMAT, SUMO_TRIPS, TAZ_RELATIONS, V_FORMAT
from tests.io.samples import TNTP_TRIPS, rows, save

PAIRS = [("1", "2", 100), ("1", "3", 2.5), ("2", "1", 10)]
FORMS = {
    "table": "origin,destination,trips\n1,1,0\n1,2,100\n1,3,2.5\n2,1,10\n",
    "gmns": "o_zone_id,d_zone_id,volume\n1,2,100\n1,3,2.5\n2,1,10\n",
    "spreadsheet": "Morning peak\r\n\r\n From ; To ; Flow\r\n1;2;100\r\n1;3;2,5\r\n2;1;10\r\n".encode("utf-16"),
    "matrix": ",1,2,3\n1,0,100,2.5\n2,10,,\n3,0,0,0\n",
    "tntp": TNTP_TRIPS,
    "blanks": "o_zone_id,d_zone_id,volume\n1,1,\n1,2,100\n1,3,2.5\n2,1,10\n2,3,\n",
    "unknown count": "O,D,Ton\n1,2,100\n1,3,2.5\n2,1,10\n",
    "unknown names": "von,nach,Fahrten\n1,2,100\n1,3,2.5\n2,1,10\n",
    "whole floats": "o,d,trips\n1,2.0,100\n1,3.0,2.5\n2,1.0,10\n",
    "totals": ",1,2,3,Total\n1,0,100,2.5,102.5\n2,10,0,0,10\n3,0,0,0,0\nTotal,10,100,2.5,112.5\n",
    "totals in another tongue": ",1,2,3,Razem\n1,0,100,2.5,102.5\n2,10,0,0,10\n3,0,0,0,0\nRazem,10,100,2.5,112.5\n",
    "totals of rows": ",1,2,3,Out\n1,0,100,2.5,102.5\n2,10,0,0,10\n3,0,0,0,0\n",
    "tazRelation": TAZ_RELATIONS,
    "O format": O_FORMAT,
    "bare O format": "$ON\n1 2 100\n1 3 2.5\n2 1 10\n",
    "V format": V_FORMAT,
    "packed tntp": gzip.compress(TNTP_TRIPS.replace("\n", "\r\n").encode()),
}


def pairs(source, **options):
    demand = hon.read_demand(source, **options)
    demand = demand.drop(columns=["departure", "until"], errors="ignore")
    assert list(demand) == ["origin", "destination", "trips"]
    return rows(demand, *demand)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_demand(tmp_path, form):
    assert pairs(save(tmp_path, FORMS[form], "demand")) == PAIRS


def test_a_row_without_a_count_is_one_trip(tmp_path):
    assert pairs(save(tmp_path, "trip_id,origin,destination\n1,007,NA\n2,007,NA\n")) == [("007", "NA", 1)] * 2


def test_typed_ids_keep_their_type_and_columns_can_be_named():
    frame = pd.DataFrame({"home": [7], "work": [(1, 2)], "cars": [3]})
    assert pairs(frame, columns={"origin": "home", "destination": "work", "trips": "cars"}) == [(7, (1, 2), 3)]


def test_a_matrix_that_is_not_square_must_be_named(tmp_path):
    file = save(tmp_path, "zone,x,y\nhome,1,2\n")
    with pytest.raises(hon.InputError, match="no columns for origin and destination; it has 'zone', 'x', 'y'"):
        hon.read_demand(file)
    assert pairs(file, format="matrix") == [("home", "x", 1), ("home", "y", 2)]


@pytest.mark.parametrize(
    ("form", "ids", "warning"),
    [
        ("table", None, None),
        ("tntp", None, None),
        ("blanks", "zones", "2 rows are skipped"),
        ("unknown count", None, "'Ton' is read as the number of trips"),
        ("unknown names", None, "from 'von' to 'nach'"),
        ("totals", None, "totals are left out"),
        ("tazRelation", "zones", None),
        ("O format", "zones", None),
    ],
)
def test_what_is_said_of_a_demand(tmp_path, caplog, form, ids, warning):
    assert hon.read_demand(save(tmp_path, FORMS[form])).attrs.get("ids") == ids
    assert warning in caplog.text if warning else not caplog.text


def test_a_place_that_adds_up_by_chance_is_kept(tmp_path):
    assert sum(row[2] for row in pairs(save(tmp_path, ",a,b,c\na,0,1,1\nb,2,0,2\nc,5,0,5\n"))) == 16


def test_agents_with_their_times_and_routes_are_one_trip_each(tmp_path):
    text = (
        "agent_id,o_node_id,d_node_id,link_sequence,departure_time\n1,1,3,1;2,420.0\n2,1,3,1;2,425.0\n3,2,3,2,430.0\n"
    )
    assert pairs(save(tmp_path, text)) == [("1", "3", 1), ("1", "3", 1), ("2", "3", 1)]


def test_the_advice_of_refusals_works(tmp_path):
    assert pairs(save(tmp_path, "origin,destination,distance\na,b,4\n"), columns="trips=1") == [("a", "b", 1)]
    columns = "origin=column 1,destination=column 2,trips=column 3"
    assert pairs(save(tmp_path, "1,2,100\n2,1,50\n"), columns=columns) == [("1", "2", 100), ("2", "1", 50)]


def test_our_own_tables_read_back_with_their_ids(tmp_path):
    table = pd.DataFrame({"origin": ["-gneE3", "=1+1"], "destination": ["'s-Hertogenbosch", "'@a"], "trips": [1.5, 2]})
    write_csv(table, tmp_path / "pairs.csv")
    assert pairs(tmp_path / "pairs.csv") == rows(table, *table)
    links = table.set_axis(["source", "target", "length"], axis=1).assign(id=["-gneE3", "gneE3"])
    write_csv(links, tmp_path / "links.csv")
    assert rows(hon.read_network(tmp_path / "links.csv").links, *links) == rows(links, *links)


def test_a_matrix_in_a_workbook(tmp_path):
    pd.DataFrame([[0, 100, 2.5], [10, None, 0], [0, 0, 0]], [1, 2, 3], [1, 2, 3]).to_excel(tmp_path / "demand.xlsx")
    assert pairs(tmp_path / "demand.xlsx") == PAIRS


def test_sumo_classes_are_added_up_with_a_warning(tmp_path, caplog):
    trips = '<trip id="0" from="a" to="c"/><flow id="1" type="line" from="a" to="c" end="60" number="3"/></routes>'
    hon.read_demand(save(tmp_path, '<routes><vType id="line"/>' + trips))
    assert not caplog.text
    demand = hon.read_demand(save(tmp_path, '<routes><vType id="line" vClass="bus"/>' + trips))
    assert (demand["trips"].sum(), "(1 car, 3 bus)" in caplog.text) == (4, True)


def test_sumo_trips_and_flows(tmp_path, caplog):
    file = save(tmp_path, SUMO_TRIPS)
    assert pairs(file) == [("a", "c", 1), ("a", "d", 50), ("a", "-gneE3", 10), ("c", "d", 1)]
    assert hon.read_demand(file).attrs == {"ids": "links", "hours": 0.5}
    assert "<person> is no part of a demand" in caplog.text
    for ends, attrs in (("Taz", {"ids": "zones"}), ("Junction", {})):
        file = save(tmp_path, f'<routes><trip from{ends}="1" to{ends}="2"/></routes>')
        assert (pairs(file), hon.read_demand(file).attrs) == ([("1", "2", 1)], attrs)


def write_omx(folder, matrices, lookups):
    with pytest.importorskip("h5py").File(folder / "demand.omx", "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        for name, cells in matrices.items():
            file.create_dataset(f"data/{name}", data=cells, compression="gzip").attrs["NA"] = -1
        for name, ids in lookups.items():
            file[f"lookup/{name}"] = ids
    return folder / "demand.omx"


def test_omx(tmp_path, caplog):
    cars = [[0, 1.5], [2, -1]]
    assert pairs(write_omx(tmp_path, {"cars": cars}, {"zone": [7, 8], "district": [1, 1]})) == [(7, 8, 1.5), (8, 7, 2)]
    assert pairs(write_omx(tmp_path, {"cars": cars}, {})) == [(1, 2, 1.5), (2, 1, 2)]
    assert "its zones count from 1" in caplog.text
    file = write_omx(tmp_path, {"cars": cars, "vans": [[3, 0], [0, -2]]}, {"zone": [7, 8], "name": [b"a", b"b"]})
    for columns, message in (
        (None, "matrices 'cars', 'vans'"),
        ("trips=cars", "lookups"),
        ("trips=vans,origin=zone", "negative"),
    ):
        with pytest.raises(hon.InputError, match=message):
            hon.read_demand(file, columns=columns)
    assert pairs(file, columns="trips=cars,origin=name") == [("a", "b", 1.5), ("b", "a", 2)]


REFUSED = [
    ("origin,destination,trips\na,b,1\nb,c,-2\n", "line 3: trips must be a number of at least 0, not -2"),
    ("origin,destination,trips\na,b,NaN\n", "line 2: trips must be a number of at least 0, not empty or NaN"),
    ("origin,destination,trips\na,b,inf\n", "line 2: trips must be finite"),
    ("origin,destination,trips\na,,1\n", "line 2: destination is empty"),
    ("origin,destination,trips\na,b,0\n", "has no trips"),
    ("origin,destination,cars,vans\na,b,4,1\n", "columns='trips=cars'"),
    ("origin,destination,distance\na,b,4\n", "columns='trips=1'"),
    ("1,2,100\n2,1,50\n", "origin=column 1"),
    (O_FORMAT.replace("5.00", ""), "line 9: expected `origin destination trips`"),
    (O_FORMAT.replace("5.00", "-5"), "line 9: an entry must be a number of at least 0"),
    (V_FORMAT.removesuffix("0 0 0\n"), "is it cut off"),
    ('<routes><trip from="a" to="b"/><trip fromTaz="1" toTaz="2"/></routes>', "line 1: all trips need their two ends"),
    ("<net/>", "none of SUMO's"),
    (TNTP_TRIPS.partition("Origin 2")[0], "so it is cut off"),
    (TNTP_TRIPS.replace(": 10;", ": -10;"), "line 9: the number of trips must be a number of at least 0"),
    (TNTP_TRIPS.replace("3 :", "3"), "line 7: expected `destination : trips;`"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[case[1] for case in REFUSED])
def test_refusals(tmp_path, text, message):
    with pytest.raises(hon.InputError, match=f"demand.txt.*{message}"):
        hon.read_demand(save(tmp_path, text, "demand.txt"))
