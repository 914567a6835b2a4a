"""Modules in which travellers stay, found by Infomap on a layer's states."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.errors import InputError
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.support.checks import check_whole, import_extra
from hon_gpu.support.device import stamp

_SEEDS = 2**31 - 1


def communities(model: MultiOrderModel, *, order: int | None = None, trials: int = 1, seed: int = 0) -> pd.DataFrame:
    """Split the states of layer `order` into modules, by the two-level map equation. It needs the `communities` extra.

    The layer is taken as directed, with its counts, and each state belongs to its last node. From order 2, a node may
    so lie in several modules. The search is random: it keeps the best of `trials`, drawn by `seed`.

    Returns:
        A row for each `node` and `module`, with its `flow`: the share of its time that a walker spends there. Module 1
        has the most flow. `.attrs` has the `codelength` in bits, and the `one_module_codelength` to set it against.
    """
    order, counts = fitted(model).order(order), fitted(model).counts
    trials, seed = check_whole("trials", trials), check_whole("seed", seed, least=0)
    states, edges = counts.windows(order), counts.windows(order + 1)
    if not len(edges):
        raise InputError(f"layer {order} has no edge, since no trip has {order} steps; use a lower order")

    # Infomap's seeds start at 1.
    search = import_infomap().Infomap(two_level=True, directed=True, num_trials=trials, seed=seed % _SEEDS + 1)
    search.add_state_nodes(list(enumerate(states.last.tolist())))
    search.add_links(np.column_stack([column.cpu().numpy() for column in (edges.prefix, edges.suffix, edges.count)]))
    found = search.run()

    members = [(member.node_id, member.module_id, member.flow) for member in found.nodes(states=True)]
    table = pd.DataFrame(members, columns=["node", "module", "flow"]).groupby(["node", "module"], as_index=False).sum()
    table = table[table["flow"] > 0]
    rank = table.groupby("module")["flow"].sum().rank(method="first", ascending=False).astype(np.int64)
    table = table.assign(module=table["module"].map(rank))
    table = table.sort_values(["module", "flow"], ascending=[True, False], kind="stable", ignore_index=True)
    table["node"] = pd.Series(model.node_ids[table["node"].to_numpy()], dtype=model.node_ids.dtype)
    table.attrs.update(order=order, codelength=found.codelength, one_module_codelength=found.one_level_codelength)
    return stamp(table, "infomap", "cpu")


def has_infomap() -> bool:
    return find_spec("infomap") is not None


def import_infomap() -> Any:
    return import_extra("infomap", "communities", "finding communities")
