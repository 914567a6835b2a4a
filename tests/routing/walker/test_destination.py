import math

import pytest

import hon_gpu as hon
from hon_gpu.analytics import guided as destination
from tests.helpers import fit, random_rows, to_paths, trips
from tests.routing.walker.reference import Walker, network_of


def listed(table):
    return {(history, node): probability for history, _, node, probability in table.to_numpy()}


def test_the_destination_settles_the_choice(device):
    model = fit("sat×9 sbu", device=device)
    table = hon.predict(model, [["s"]] * 4, top=1, destinations=["u", "t", None, "b"], smoothing="none")
    assert table.to_numpy().tolist() == [[0, 1, "b", 1], [1, 1, "a", 1], [2, 1, "a", 0.9], [3, 1, "b", 1]]
    assert hon.score(model, trips("sat sbu"), known_destination=True).accuracy == 1
    assert hon.score(model, trips("sat sbu")).accuracy == 0.75


def reference_steps(model, walker, history, target, smoothing):
    """The guided distribution, or None where there is none, and the plain one."""
    if history[-1] not in model.node_ids:
        return None, {}
    plain = {node: p for (_, node), p in listed(hon.predict(model, [history], top=9, smoothing=smoothing)).items()}
    for anywhere in (False, True):
        h, weights = walker.h(target, anywhere), {}
        for node, probability in plain.items():
            if (history[-1], node) in walker.count:
                after = (*history, node)
                state = next(after[start:] for start in range(len(after)) if after[start:] in walker.index)
                weights[node] = probability * h[walker.index[state]]
        if total := sum(weights.values()):
            return {node: weight / total for node, weight in weights.items() if weight}, plain
    return None, plain


@pytest.mark.parametrize("seed", range(12))
def test_predictions_and_scores_equal_the_reference(seed, monkeypatch):
    monkeypatch.setattr(destination, "_BATCH", 7 if seed % 4 == 0 else 1000)
    order, smoothing = 1 + seed % 3, ("none", "interpolated")[seed % 2]
    rows, others = ([*random_rows(each), (("a", "b", "a"), 1)] for each in (seed, seed + 100))
    model, walker = hon.fit(to_paths(rows), max_order=order, device="cpu"), Walker(rows, order, 0.8)
    steps = [(trip[:i], trip[i], trip[-1], weight) for trip, weight in others for i in range(1, len(trip))]

    expected, right, loss = {}, 0.0, 0.0
    for number, (history, node, target, weight) in enumerate(steps):
        guided, plain = reference_steps(model, walker, history, target, smoothing)
        shown = guided or plain
        expected |= {(number, each): probability for each, probability in shown.items()}
        best = [each for each, probability in shown.items() if probability > max(shown.values()) * (1 - 1e-11)]
        right += weight / len(best) if node in best else 0
        loss -= weight * math.log(0.99 * shown.get(node, 0) + 0.01 * plain.get(node, 0) or 1e-10)

    histories, _, targets, weights = zip(*steps, strict=True)
    table = hon.predict(model, histories, top=9, smoothing=smoothing, destinations=targets, discount=0.8)
    assert listed(table) == pytest.approx(expected)
    assert table["history"].is_monotonic_increasing
    score = hon.score(model, to_paths(others), smoothing=smoothing, known_destination=True, discount=0.8)
    assert (score.steps, score.accuracy, score.loss) == pytest.approx(
        (sum(weights), right / sum(weights), loss / sum(weights))
    )


def test_a_far_destination_still_guides():
    model = hon.fit(to_paths([(range(2001), 1), ((0, "exit"), 9)]), max_order=2)
    assert hon.predict(model, [[0]], destinations=[2000], discount=0.5).to_numpy().tolist() == [[0, 1, 1, 1]]


def test_an_unknown_destination_is_reported_and_ignored(caplog):
    table = hon.predict(fit("sat×9 sbu"), [["s"], ["s"]], top=1, destinations=["u", "nowhere"])
    assert table["node"].tolist() == ["b", "a"]
    assert "'nowhere'" in caplog.text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: hon.predict(model, [["s"]], destinations="t"), "must be a list"),
        (lambda model: hon.predict(model, [["s"]], destinations=["t", "t"]), "2 destinations for 1 histories"),
        (lambda model: hon.predict(model, [["s"]], destinations=["q"]), "no id of the destinations"),
        (lambda model: hon.predict(model, [["s"]], discount=0.5), "give destinations="),
        (lambda model: hon.score(model, model, known_destination=True), "needs the trips themselves"),
        (lambda model: hon.score(model, trips("s t"), known_destination=True), "no step"),
        (lambda _: hon.predict(hon.from_topology(network_of("st")), [["s"]], destinations=["t"]), "fitted on trips"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(hon.InputError, match=message):
        call(fit("sat"))
