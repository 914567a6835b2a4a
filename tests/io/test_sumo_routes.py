import pytest

import hon_gpu as hon
from tests.io.samples import SUMO_NETWORK, SUMO_ROUTES, rows, save


def read(folder, elements, **options):
    return hon.read_paths(save(folder, f'<routes><route id="r" edges="a b c d"/>\n{elements}</routes>'), **options)


def test_inline_and_named_routes_flows_and_distributions(tmp_path):
    paths = hon.read_paths(save(tmp_path, SUMO_ROUTES))
    assert list(paths) == [("-438456377#0", "b"), tuple("abc"), tuple("abc"), tuple("ad")]
    assert paths.weights.tolist() == [1, 1, 6, 2]
    assert rows(paths.attributes, "person", "mode", "departure") == [
        ("inline", "car", 5),
        ("named", "bus", 60),
        ("stream", "car", 100),
        ("stream", "car", 100),
    ]
    assert paths.account.skipped == {"person or container": 1, "trip or flow with no route (run duarouter)": 1}


@pytest.mark.parametrize(("modes", "count"), [("bus", 1), ("coach", 1), ("car", 3), ("passenger", 3)])
def test_a_mode_is_a_vehicle_class_or_type(tmp_path, modes, count):
    assert len(hon.read_paths(save(tmp_path, SUMO_ROUTES), modes=modes)) == count


@pytest.mark.parametrize(
    ("timing", "vehicles"),
    [
        ('begin="0" end="100" period="30"', 4),
        ('begin="0" end="90" period="30"', 3),
        ('begin="0" end="100" vehsPerHour="250"', 7),
        ('begin="0" period="7200"', 12),
        ('begin="0" number="3" period="10"', 3),
        ('begin="1:00:00" end="1:01:40" probability="0.25"', 25),
        ('begin="0" end="100" period="exp(0.125)"', 12.5),
    ],
)
def test_a_flow_weighs_by_its_vehicles(tmp_path, timing, vehicles):
    assert read(tmp_path, f'<flow id="f" route="r" {timing}/>').weights.tolist() == [vehicles]


def test_a_flow_takes_its_times_from_its_interval(tmp_path):
    paths = read(tmp_path, '<interval begin="50" end="100"><flow id="f" route="r" period="10"/></interval>')
    assert (paths.weights.tolist(), paths.attributes["departure"].tolist()) == ([5], [50])


@pytest.mark.parametrize(
    ("attributes", "routes", "driven"),
    [
        (
            'arrival="9"',
            '<routeDistribution><route replacedOnEdge="a" probability="0" edges="a b"/><route edges="a c"/>'
            "</routeDistribution>",
            "ac",
        ),
        (
            "",
            '<routeDistribution><route replacedAtTime="1" edges="a b"/><route edges="a c d" exitTimes="1 2 -1"/>'
            "</routeDistribution>",
            "ac",
        ),
        ("", '<route edges="a :j_0 b :k_0 c" exitTimes="1.00 2.00 3.00 -1 -1"/>', "ab"),
        ("", '<route edges="a b c" exitTimes="1.00 2.00"/>', "ab"),
        ('departEdge="1" arrivalEdge="2"', '<route edges="a b c d"/>', "bc"),
        ('departEdge="1" arrival="9"', '<route edges="a :j b :k c" exitTimes="7 8 9 -1 -1"/>', "bc"),
        ("", '<route edges="a b" repeat="2"/>', "ababab"),
    ],
)
def test_only_what_was_driven_is_read(tmp_path, attributes, routes, driven):
    paths = read(tmp_path, f'<vehicle id="v" depart="0" {attributes}>{routes}</vehicle>')
    assert (list(paths), paths.weights.tolist()) == ([tuple(driven)], [1])


def test_vehicles_that_did_not_arrive_are_reported(tmp_path):
    paths = read(
        tmp_path,
        """<vehicle id="done" depart="0" arrival="9" route="r"/>
        <vehicle id="somewhere" depart="0" route="r"/>
        <vehicle id="nowhere" depart="0"><route edges="a b" exitTimes="-1 -1"/></vehicle>""",
    )
    assert paths.account.skipped == {"vehicle that finished no edge": 1}
    assert any("1 vehicles did not arrive" in note for note in paths.account.notes)


def test_an_included_file_is_reported_and_not_followed(tmp_path):
    other = save(tmp_path, SUMO_ROUTES, "other.rou.xml")
    paths = read(tmp_path, f'<include href="{other}"/><vehicle id="v" depart="0" route="r"/>')
    assert (len(paths), paths.account.skipped) == (1, {"included file (give it as an input of its own)": 1})


def test_edges_become_junctions_with_a_network(tmp_path):
    vehicle = '<vehicle id="v" depart="0"><route edges="-1#0 :b_0 2"/></vehicle>'
    assert list(read(tmp_path, vehicle, network=save(tmp_path, SUMO_NETWORK, "a.net.xml"))) == [tuple("abc")]


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        ('<trip id="t" depart="0" from="a" to="d"/><flow id="f" from="a" to="d" number="2"/>', "with duarouter first"),
        ("", "needs a <vehicle> or <flow>"),
        ('<vehicle id="v" route="elsewhere"/>', "line 2: the route 'elsewhere' is not defined above"),
        ('<flow id="f" route="r" number="-1"/>', "line 2: number must be a number of at least 0"),
        ('<flow id="f" route="r" number="nan"/>', "line 2: number must be a number"),
        ('<flow id="f" route="r" begin="9" end="1" period="1"/>', "ends before it begins"),
        ('<flow id="f" route="r" period="0"/>', "period of a flow must be above 0"),
        ('<flow id="f" route="r"/>', "needs one of number, period"),
        ('<routeDistribution id="d" routes="r r" probabilities="0 0"/><vehicle route="d"/>', "probabilities"),
    ],
)
def test_refusals(tmp_path, elements, message):
    with pytest.raises(hon.InputError, match=f"input.xml.*{message}"):
        read(tmp_path, elements)


def test_a_repeated_route_has_a_limit(tmp_path):
    with pytest.raises(hon.LimitError, match="1,000,000 edges"):
        read(tmp_path, '<vehicle id="v"><route edges="a b" repeat="1e12"/></vehicle>')
