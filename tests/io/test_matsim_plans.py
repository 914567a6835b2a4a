import pytest

import hon_gpu as hon
from tests.io.samples import PLANS, rows, save


def population(*plans, root="population"):
    return f'<{root}><person id="p">{"".join(plans)}</person></{root}>'


def plan(route, selected=None, leg='mode="car"'):
    choice = "" if selected is None else f'selected="{selected}"'
    return f"<plan {choice}><leg {leg}><route>{route}</route></leg></plan>"


def test_version_6_gives_the_car_legs_of_the_selected_plan(tmp_path):
    paths = hon.read_paths(save(tmp_path, PLANS))
    assert list(paths) == [("1", "2", "3"), ("3",)]
    assert paths.level == "links"
    assert paths.account.skipped == {
        "mode bike (modes=)": 1,
        "plan that is not selected": 1,
        "teleported or transit leg": 2,
    }


def test_departures_follow_from_the_activities(tmp_path):
    paths = hon.read_paths(save(tmp_path, PLANS), modes="all")
    assert rows(paths.attributes, "person", "mode", "departure") == [
        ("007", "car", 7 * 3600),
        ("007", "car", 15 * 3600 + 600),
        ("007", "bike", 25 * 3600 + 600),
    ]


def test_version_4_lists_nodes(tmp_path):
    legs = """<plan><act type="h" link="1" end_time="06:00"/>
        <leg mode="car"><route>\n\t2 7 12 \n</route></leg>
        <leg mode="car"><route> </route></leg>
        <leg mode="car"/>
        <leg mode="pt"><route>PT1===a===line===route===b</route></leg></plan>"""
    paths = hon.read_paths(save(tmp_path, population(legs, root="plans")), modes="all")
    assert (list(paths), paths.level) == ([("2", "7", "12")], "nodes")
    assert paths.account.skipped == {"empty route": 1, "leg with no route": 1, "teleported or transit leg": 1}


@pytest.mark.parametrize(
    ("plans", "route"),
    [
        ([plan("a b"), plan("c d")], "ab"),
        ([plan("a b", "no"), plan("c d", "yes"), plan("e f", "no")], "cd"),
        ([plan("a b", "yes"), plan("c d", "yes")], "cd"),
    ],
)
def test_the_selected_plan_is_the_one_that_matsim_takes(tmp_path, plans, route):
    assert list(hon.read_paths(save(tmp_path, population(*plans)))) == [tuple(route)]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("07:30", 27000), ("07:30:01.5", 27001.5), ("90", 90), ("-00:01:00", -60), ("undefined", None)],
)
def test_times(tmp_path, text, seconds):
    paths = hon.read_paths(save(tmp_path, population(plan("a b", leg=f'mode="car" dep_time="{text}"'))))
    assert rows(paths.attributes, "departure") == [(seconds,)]


@pytest.mark.parametrize(
    ("plans", "message"),
    [
        ('<plan><leg mode="car"/></plan>', "no trips with a route; give the output_plans"),
        (plan("a b", leg='mode="car" dep_time="7:xx"'), "line 1: dep_time must be a time such as 07:30:00"),
        (plan("a b", leg=""), "line 1: <leg> has no attribute 'mode'"),
    ],
)
def test_refusals(tmp_path, plans, message):
    with pytest.raises(hon.InputError, match=f"input.xml.*{message}"):
        hon.read_paths(save(tmp_path, population(plans)))
