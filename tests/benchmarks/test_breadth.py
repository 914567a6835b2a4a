import inspect

import hon_gpu as hon
from benchmarks import breadth
from benchmarks.breadth_inputs import Scene
from benchmarks.breadth_jobs import GROUPS, Work
from benchmarks.results import NotRun


def test_every_public_function_is_timed_beside_something(settings):
    scene = Scene.small(settings)
    rows = [row for group in GROUPS for row in breadth._rows(group(scene), settings)]
    public = {name for name in hon.__all__ if inspect.isfunction(getattr(hon, name))}
    assert {row["Job"].partition(",")[0] for row in rows} == public
    assert all(row["Ratio"].value == row["hon_gpu"].seconds / row["Its time"].seconds for row in rows)


def test_a_missing_tool_costs_only_the_rest_of_its_group(settings):
    def group():
        yield Work("first", dict), Work("floor", dict, times=3)
        raise NotRun("no such tool")

    first, rest = breadth._rows(group(), settings)
    assert (first["Job"], rest["Job"], str(rest["hon_gpu"])) == ("first", "group", "no such tool")
