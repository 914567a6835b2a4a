from dataclasses import replace

import pytest

import hon_gpu as hon
from hon_gpu.routing.walker import low_rank
from tests.helpers import fit, random_rows, to_paths, trips
from tests.routing.walker.reference import demand_of, grid_rows, network_of


def check_ranking(model, demand, top, **options):
    ranking = hon.rank_closures(model, demand, top=top, **options)
    volumes = hon.flows(model, demand, **options).links
    if ranking.attrs["engine"] == "walker":
        assert sorted(ranking["volume"]) == pytest.approx(sorted(volumes[volumes > 0].nlargest(top)))
    for link, row in ranking.iterrows():
        closed = hon.flows(model, demand, closed=[link], **options)
        expected = [volumes[link], closed.affected, closed.cut_off, closed.extra_length]
        assert row.tolist() == pytest.approx(expected, rel=1e-7, abs=1e-7)
    harm = ranking[["cut_off", "extra_length"]].round(5).to_numpy().tolist()
    assert harm == sorted(harm, reverse=True)


@pytest.mark.parametrize("order", [1, 3])
def test_ranking_equals_closing_each_link(order):
    paths = to_paths(grid_rows(1))
    links = paths.visits(order=2).index.to_frame(index=False, name=["source", "target"])
    network = hon.Network(links.assign(length=links.index % 7 + 1))
    model = hon.fit(paths, max_order=order, network=network, device="cpu")
    check_ranking(model, to_paths(grid_rows(2)).demand(), top=4)


@pytest.mark.parametrize("seed", range(12))
def test_low_rank_updates_hand_over_the_pairs_that_lose_every_route(seed, monkeypatch):
    monkeypatch.setattr(low_rank, "_is_worthwhile", lambda *_: True)
    model = hon.fit(to_paths(random_rows(seed)), max_order=1 + seed % 3, device="cpu")
    demand = demand_of(*((s, t, 2) for s in model.node_ids for t in model.node_ids))
    check_ranking(model, demand, top=3, discount=0.9)


def test_cut_off_trips_outrank_detours():
    ranking = hon.rank_closures(fit("sat×9 sbct tu"), demand_of(("s", "t", 100), ("t", "u", 1)), discount=1)
    assert ranking.index.map("".join).tolist() == ["tu", "at", "sa", "bc", "ct", "sb"]
    assert ranking["extra_length"].tolist() == pytest.approx([0, 90, 90, -10, -10, -10])
    assert ranking.attrs["length_unit"] == "steps"


@pytest.mark.parametrize("closed", [[], [("2.2", "2.3")]])
def test_select_link_sums_to_the_links_flow(closed):
    model, demand = hon.fit(to_paths(grid_rows(1)), max_order=3), to_paths(grid_rows(2)).demand()
    volumes = hon.flows(model, demand, closed=closed).links
    for link in volumes.nlargest(3).index:
        users = hon.select_link(model, demand, link, closed=closed)
        assert users["volume"].sum() == pytest.approx(volumes[link], rel=1e-10)
        assert users["volume"].is_monotonic_decreasing
        alone = hon.flows(model, users[["origin", "destination", "trips"]].head(1), closed=closed)
        assert users["volume"][0] == pytest.approx(alone.links[link], rel=1e-10)


def test_select_link_counts_fallbacks_and_names_a_missing_link():
    model = fit("sat×9 sbt", network=network_of("sa at sb bt xs"))
    users = hon.select_link(model, demand_of(("s", "t", 100), ("x", "a", 7), ("b", "t", 1)), ("s", "a"), discount=1)
    assert users.round(9).to_numpy().tolist() == [["s", "t", 100, 90], ["x", "a", 7, 7]]
    with pytest.raises(hon.InputError, match="no link from 's' to 't'"):
        hon.select_link(model, demand_of(("s", "t", 1)), ("s", "t"))


def test_at_link_level_a_road_is_named_by_its_id():
    model = hon.fit(replace(trips("sat×9 sbt"), level="links"), max_order=2)
    demand = demand_of(("s", "t", 100), ("a", "t", 5))
    result = hon.flows(model, demand, closed=["a"])
    assert (result.closed_nodes, result.affected, result.cut_off) == (["a"], pytest.approx(95), 5)
    assert hon.select_link(model, demand, "a")["volume"].tolist() == pytest.approx([90, 5])
    ranking = hon.rank_closures(model, demand)
    assert ranking["volume"].to_dict() == pytest.approx({"t": 105, "s": 100, "a": 95, "b": 10})
    assert list(ranking["cut_off"].items()) == [("t", 105), ("s", 100), ("a", 5), ("b", 0)]
