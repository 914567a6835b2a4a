import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

import hon_gpu as hon
from tests.helpers import fit, trips
from tests.report.cases import CENTRE, ODD_IDS, no_drawing_warnings, write_network

ORDERS = pd.DataFrame(
    {
        "order": [2, 1],
        "pagerank_kl_attributed": [0.2, 0.4],
        "pagerank_kl_non_attributed": [0.5, 0.7],
        "betweenness_tau_attributed": [0.6, 0.5],
        "accuracy": [0.9, 0.7],
        "loss": [0.3, 0.6],
        "smoothed_loss": [0.25, 0.55],
    }
)
COUNTS = pd.Series({"a": 1.0, "b": 2.0, "c": 9.0})
CALLS = {
    "trip_lengths": [trips("acd")],
    "network": [trips("acd")],
    "agreement": [ORDERS],
    "prediction": [ORDERS],
    "density": [COUNTS, COUNTS],
}


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def town(tmp_path):
    return hon.read_network(write_network(tmp_path))


def lines(ax):
    return {line.get_label(): line.get_xydata().tolist() for line in ax.lines}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", hon.plot.__all__)
def test_each_function_draws_on_the_given_axes_or_on_a_new_figure(ax, name):
    draw, before = getattr(hon.plot, name), pyplot.get_fignums()
    assert draw(*CALLS[name], ax=ax) is ax
    assert ax.has_data()
    assert pyplot.get_fignums() == before
    own = draw(*CALLS[name])
    pyplot.close(own.figure)
    assert own is not ax
    assert own.has_data()
    with pytest.raises(hon.InputError, match="ax"):
        draw(*CALLS[name], ax=ax.figure)


@pytest.mark.parametrize("source", [trips("ab×3 abcd"), fit("ab×3 abcd"), pd.Series({2: 3, 4: 1})])
def test_trip_lengths_are_weighted_steps(ax, source):
    heights, edges, _ = hon.plot.trip_lengths(source, ax=ax).patches[0].get_data()
    assert (heights.tolist(), edges.tolist()) == ([3, 0, 1], [0.5, 1.5, 2.5, 3.5])
    assert legend(ax) == ["Mean 1.50"]


def test_long_trips_share_bars_and_none_is_lost(ax):
    heights = hon.plot.trip_lengths(pd.Series(1, index=range(1, 2002)), ax=ax).patches[0].get_data()[0]
    assert len(heights) <= 100
    assert heights.sum() == 2001


def test_agreement_has_a_line_for_each_weighting(ax):
    hon.plot.agreement(ORDERS, score="pagerank", measure="kl", ax=ax)
    assert lines(ax) == {"Attributed": [[1, 0.4], [2, 0.2]], "Non-attributed": [[1, 0.7], [2, 0.5]]}
    assert ax.get_ylabel() == "KL divergence"


def test_prediction_has_a_plain_and_a_smoothed_line(ax):
    hon.plot.prediction(ORDERS.set_index("order"), measure="loss", ax=ax)
    assert lines(ax) == {"Counts alone": [[1, 0.6], [2, 0.3]], "Smoothed": [[1, 0.55], [2, 0.25]]}


def test_an_undefined_measure_is_said_to_be_so(ax):
    hon.plot.prediction(ORDERS.assign(accuracy=np.nan), ax=ax)
    assert [text.get_text() for text in ax.texts] == ["Not defined for these trips"]


def test_density_is_that_of_scipy_less_the_share_of_zeros(ax):
    truth = pd.Series(np.random.default_rng(0).lognormal(size=400))
    scores = truth[:300].rename(str)
    grid, curve = hon.plot.density({3: scores}, truth, ax=ax).lines[0].get_data()
    expected = 0.75 * gaussian_kde(np.log10(scores / (scores.sum() / 400)))(np.log10(grid))
    assert curve == pytest.approx(expected, abs=0.01)
    assert legend(ax) == ["Observed", "Order 3"]


def test_routes_run_through_the_networks_coordinates(ax, town):
    hon.plot.network(town, routes=[list("scn")], ax=ax)
    (route,) = (line for line in ax.lines if len(line.get_xydata()) == 3)
    assert (route.get_xydata() - CENTRE).tolist() == [[0, -900], [0, 0], [0, 900]]
    assert (legend(ax), ax.get_xlabel()) == (["s → n"], "")


def test_scores_colour_their_own_nodes_and_links(ax, town):
    hon.plot.network(town, nodes=pd.Series({"m": 5, "w": 2}), links=pd.Series({("s", "c"): -3.0}), ax=ax)
    links, nodes = ax.collections
    assert (nodes.get_offsets() - CENTRE).tolist() == [[-900, 0], [900, 900]]
    assert nodes.get_array().tolist() == [2, 5]
    assert (links.get_segments()[0] - CENTRE).tolist() == [[0, -900], [0, 0]]
    assert links.get_clim() == (-3, 3)


def test_a_computed_layout_is_labelled(ax):
    assert hon.plot.network(fit("acd bce"), ax=ax).get_xlabel() == "Computed layout, not a map"


@pytest.mark.parametrize("ending", ["png", "pdf", "svg"])
def test_odd_ids_and_names_are_drawn_as_text(ending):
    names = list(ODD_IDS.values())
    paths, (left, right) = hon.Paths.from_sequences([names]), Figure().subplots(1, 2)
    hon.plot.network(paths, routes=[names[1:]], nodes=paths.visits().rename(names[1]), ax=left)
    hon.plot.density(dict.fromkeys([*names, "_hidden"], COUNTS), COUNTS, ax=right)
    with no_drawing_warnings():
        left.figure.savefig(io.BytesIO(), format=ending)
    assert {text.get_text() for text in left.texts} == set(names)
    assert legend(left) == [f"{names[1]} → {names[2]}"]
    assert legend(right) == ["Observed", *names, "_hidden"]


@pytest.mark.parametrize(
    ("name", "arguments", "options", "message"),
    [
        ("trip_lengths", ["trips.csv"], {}, "Paths will do"),
        ("trip_lengths", [COUNTS], {}, "by their number of nodes"),
        ("network", [trips("acd")], {"routes": ["a", "c"]}, "a list of routes"),
        ("network", [trips("acd")], {"routes": [[]]}, "empty"),
        ("network", [trips("acd")], {"routes": [["a", "z"]]}, "'z', which is not in the network"),
        ("network", [trips("acd")], {"links": COUNTS}, r"indexed by \(source, target\)"),
        ("network", [trips("xyz")], {"nodes": COUNTS}, "no number for any id"),
        ("agreement", [ORDERS], {"score": "degree"}, "degree"),
        ("agreement", [ORDERS], {"measure": "kl"}, "betweenness_kl_attributed"),
        ("prediction", [ORDERS.drop(columns="order")], {}, "whole numbers from 1 up"),
        ("density", [[1, 2], COUNTS], {}, "not list"),
        ("density", [pd.Series({"z": 1.0}), COUNTS], {}, "no id of the scores"),
    ],
)
def test_refusals(ax, name, arguments, options, message):
    with pytest.raises(hon.InputError, match=message):
        getattr(hon.plot, name)(*arguments, **options, ax=ax)
