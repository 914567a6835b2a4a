"""Tables of turns, which name links by id, kept true as links are dropped, reversed or renamed."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import texts
from hon_gpu.core.units import checked_units
from hon_gpu.errors import InputError
from hon_gpu.support.arrays import Flags


def every_turn(links: pd.DataFrame) -> pd.DataFrame:
    """The rows `before` and `after` of all links that meet, with the text of their `node`."""
    rows = np.arange(len(links))
    arriving = pd.DataFrame({"before": rows, "node": texts(links["target"])})
    return arriving.merge(pd.DataFrame({"after": rows, "node": texts(links["source"])}), on="node")


def restate_turns(
    turns: pd.DataFrame, links: pd.DataFrame, names: pd.Series, *, free: Flags | None = None, partial: bool = False
) -> pd.DataFrame:
    """The turns that `links` can make, by `links["id"]`, from `turns` that call the links by `names`.

    Every turn from or into a `free` or unnamed link is allowed, and if the list is `partial`, so is every turn from a
    link that has none. Where links share an id, as the two directions of a street do, `node` tells their turns apart.

    >>> links = pd.DataFrame({"id": ["p", "q", "r"], "source": ["a", "b", "b"], "target": ["b", "c", "d"]})
    >>> restate_turns(pd.DataFrame({"from_link": [1], "to_link": [3]}), links, pd.Series([1, 2, 3])).to_numpy().tolist()
    [['p', 'r']]
    """
    called, possible = texts(names), every_turn(links)
    possible = possible.assign(from_link=called[possible["before"]], to_link=called[possible["after"]])
    keys = [key for key in ("from_link", "to_link", "node") if key in turns]
    stated = possible.merge(turns.assign(**{key: texts(turns[key]) for key in keys}), on=keys, suffixes=("", "_"))
    unbound = names.isna().to_numpy() | (False if free is None else free)
    unlisted = ~possible["before"].isin(stated["before"]) & partial
    unstated = possible[unbound[possible["before"]] | unbound[possible["after"]] | unlisted]
    stated = stated[~(unbound[stated["before"]] | unbound[stated["after"]])]
    allowed = pd.concat([stated, unstated]).sort_values(["before", "after"], kind="stable")
    ids, before, after = links["id"].to_numpy(), allowed["before"].to_numpy(), allowed["after"].to_numpy()
    ends = {"from_link": ids[before], "to_link": ids[after]}
    if not texts(ids).is_unique:
        ends["node"] = links["target"].to_numpy()[before]
    others = allowed[[name for name in turns if name not in keys]].reset_index(drop=True)
    table = pd.DataFrame(ends, dtype=object).join(others)
    return table.dropna(subset=["from_link", "to_link"]).reset_index(drop=True)


def restate_banned(banned: pd.DataFrame, links: pd.DataFrame, names: pd.Series) -> pd.DataFrame | None:
    """The banned runs that `links` can make, by `links["id"]`."""
    called, ids = texts(names), links["id"].tolist()
    rows, tail, head = pd.Series(called).groupby(called).indices, texts(links["source"]), texts(links["target"])
    runs = []
    for run in banned["links"]:
        walks: list[tuple[int, ...]] = [()]
        for name in texts(run):
            onward = ((walk, row) for walk in walks for row in rows.get(name, ()))
            walks = [(*walk, row) for walk, row in onward if not walk or head[walk[-1]] == tail[row]]
        runs.append(list(dict.fromkeys(tuple(ids[row] for row in walk) for walk in walks)))
    kept = banned.iloc[np.repeat(np.arange(len(runs)), [len(some) for some in runs])].reset_index(drop=True)
    return kept.assign(links=pd.Series([run for some in runs for run in some], dtype=object)) if len(kept) else None


def rules_as_text(units: dict[str, str], turns: pd.DataFrame | None, banned: pd.DataFrame | None) -> dict[str, str]:
    """What a network knows beyond its nodes and links, as JSON, since a graph's attributes must fit into GraphML."""
    rules = {"units": json.dumps(units)} if units else {}
    for name, table in (("turns", turns), ("banned", banned)):
        if table is not None:
            columns = {str(label): _as_json(str(label), column) for label, column in table.items()}
            rules[name] = json.dumps(columns, default=str)
    return rules


def _as_json(label: str, column: pd.Series) -> list[Any]:
    if label == "links":
        return [texts(run).tolist() for run in column]
    if label in ("from_link", "to_link", "node"):
        return list(texts(column))
    return list(column.astype(object).where(column.notna(), None))


def rules_from_text(
    values: Mapping[Any, Any], name: str
) -> tuple[dict[str, str], pd.DataFrame | None, pd.DataFrame | None]:
    """The inverse of `rules_as_text`. Attributes of those names that are no JSON objects are someone else's."""
    try:
        rules = {key: json.loads(values[key]) for key in ("units", "turns", "banned") if _is_json(values.get(key))}
        turns, banned = (
            pd.DataFrame(rules[key], dtype=object) if key in rules else None for key in ("turns", "banned")
        )
        if turns is not None:
            turns = turns.dropna(subset=["from_link", "to_link"])
            turns = turns.astype({name: np.float64 for name in ("lanes", "length") if name in turns})
        if banned is not None:
            banned["links"] = banned["links"].map(tuple)
        return checked_units(rules.get("units")), turns, banned
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{name}: its attribute units, turns or banned is damaged ({error!s:.100})") from None


def _is_json(text: Any) -> bool:
    return isinstance(text, str) and text.startswith('{"')
