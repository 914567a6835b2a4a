"""Files that MATSim and SUMO wrote, and the networks that go with them."""

import pytest

import hon_gpu as hon


@pytest.mark.parametrize(
    ("trips", "network", "count"),
    [
        ("matsim/equil_2025/output_events.xml.gz", "network.xml", 201),
        ("matsim/equil_2025/output_plans.xml.gz", "network.xml", 201),
        ("matsim/old_equil/output_events.xml.gz", "network.xml", 4000),
        ("matsim/porto_pt/output_events.xml.gz", "output_network.xml.gz", 3),
        ("matsim/berlin/plans_hwh_1pct.xml.gz", "network.xml.gz", 31_206),
        ("matsim/berlin/routingtest_plans_v5.xml.gz", "network.xml.gz", 500),
        ("sumo/joined.rou.xml.gz", "joined_buslanes.net.xml.gz", 11_000),
    ],
)
def test_counts_with_and_without_the_network(data, trips, network, count):
    file = data / trips
    alone, placed = hon.read_paths(file), hon.read_paths(file, network=file.with_name(network))
    assert len(alone) == len(placed) == placed.weights.sum() == count
    assert (placed.level, placed.account.split) == ("nodes", {})
    assert len(placed.node_sequence) == len(alone.node_sequence) + (count if alone.level == "links" else 0)


def test_vehroute_output(data):
    paths = hon.read_paths(data / "sumo/vehroutes.xml.gz")
    assert len(paths) == paths.weights.sum() == 80
    with pytest.raises(hon.InputError, match="wrong network"):
        hon.read_paths(data / "sumo/vehroutes.xml.gz", network=data / "sumo/joined_buslanes.net.xml.gz")


@pytest.mark.parametrize(
    "plans",
    [
        "equil_2025/output_plans.xml.gz",
        "porto_pt/output_plans.xml.gz",
        "elara/output_plans.xml.gz",
        "elara/output_experienced_plans.xml.gz",
    ],
)
def test_events_and_plans_of_one_run_give_each_person_the_same_routes(data, plans):
    file = data / "matsim" / plans
    planned, driven = hon.read_paths(file), hon.read_paths(file.with_name("output_events.xml.gz"))
    assert sorted(zip(planned.attributes["person"], planned, strict=True)) == sorted(
        zip(driven.attributes["person"], driven, strict=True)
    )
    assert driven.attributes["departure"].is_monotonic_increasing


def test_transit_drivers_are_not_cars(data):
    events = data / "matsim/porto_pt/output_events.xml.gz"
    assert [len(hon.read_paths(events, modes=modes)) for modes in ("car", "pt", "all")] == [3, 1060, 1063]


def test_parallel_links_are_kept(data):
    links = hon.read_network(data / "matsim/porto_pt/output_network.xml.gz").links
    assert links["id"].is_unique
    assert links.duplicated(["source", "target"]).sum() == 1210


@pytest.mark.parametrize(
    ("file", "nodes", "links", "zones"),
    [
        ("tntp/SiouxFalls_net.tntp", 24, 76, 0),
        ("tntp/berlin-center_net.tntp.gz", 12_981, 28_376, 865),
        ("fmm/edges.shp", 17, 30, 0),
    ],
)
def test_networks_with_coordinates(data, file, nodes, links, zones):
    network = hon.read_network(data / file)
    assert (len(network.nodes), len(network.links), (~network.nodes["through"]).sum()) == (nodes, links, zones)
    assert network.nodes.notna().all(axis=None)


def test_an_edge_table_that_lists_both_directions_is_not_doubled(data):
    network = hon.read_network(data / "shanghai_taxi/edge.txt", nodes=data / "shanghai_taxi/node.txt")
    assert len(network.links) == 714
    assert network.nodes.loc["62917024", ["x", "y"]].tolist() == [121.4630516, 31.2238183]


@pytest.mark.parametrize(
    ("file", "total"), [("SiouxFalls_trips.tntp", 360_600), ("berlin-center_trips.tntp.gz", 168_222.302)]
)
def test_tntp_demand_has_the_total_that_it_states(data, file, total):
    assert hon.read_demand(data / "tntp" / file)["trips"].sum() == pytest.approx(total)
