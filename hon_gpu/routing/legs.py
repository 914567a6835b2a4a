"""A demand laid on a network. Each pair of origin and destination is shared out over legs between places.

A place is a node's row, or the number of nodes plus a link's row; -1 is unknown. A pair of nodes has one leg. A pair of
zones has one for each two of their places, and a pair whose trips came as links one for each first and last link.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples, nothing_in_common
from hon_gpu.core.journeys import END_NODES, LINK_ENDS
from hon_gpu.core.road_graph import Modes, RoadGraph
from hon_gpu.errors import InputError
from hon_gpu.routing.choice.observed import given_links
from hon_gpu.routing.demand import total_by_pair
from hon_gpu.support.arrays import Flags, Floats, Ints, sum_by


@dataclass(frozen=True, eq=False)
class Legs:
    pairs: pd.DataFrame
    """`origin`, `destination` and `trips`, in the demand's own ids."""
    pair: Ints
    share: Floats
    """Of its pair's trips."""
    origin: Ints
    destination: Ints
    period: Ints | int = 0

    @property
    def trips(self) -> Floats:
        return np.asarray(self.pairs["trips"].to_numpy()[self.pair] * self.share)

    def by_pair(self, values: Floats | Flags) -> Floats:
        return sum_by(self.pair, values.astype(np.float64), len(self.pairs))

    def in_periods(self, shares: Floats) -> "Legs":
        """Each leg once for each period in which its pair travels. `shares` is [pairs, periods]."""
        leg, period = np.nonzero(shares[self.pair])
        pair = self.pair[leg]
        return Legs(
            self.pairs, pair, self.share[leg] * shares[pair, period], self.origin[leg], self.destination[leg], period
        )

    def shared_among(self, usable: Flags) -> "Legs":
        """A pair with some usable leg gives all its trips to those."""
        total = self.by_pair(self.share * usable)[self.pair]
        return replace(self, share=np.divide(self.share * usable, total, out=self.share.copy(), where=total > 0))


def place_demand(table: pd.DataFrame, roads: RoadGraph, modes: Modes, level: str) -> Legs:
    """The ids are links at that level, where the demand says so, or where none of them is a node."""
    if table.attrs.get("ids") == "zones" and (roads.find_nodes(table["origin"].unique()) < 0).all():
        raise InputError(f"the demand runs between zones ({examples(table['origin'])}); say where they are with zones=")
    pairs, origin, destination, ids = total_by_pair(table)
    stated, links, place = table.attrs.get("ids"), roads.find_links(ids), roads.find_nodes(ids)
    likely = (stated if stated in ("nodes", "links") else level) == "links"
    found = {True: (links >= 0).any(), False: (place >= 0).any()}
    if not any(found.values()):
        known, owner = (
            (roads.links["id"].dropna(), "the network's links") if likely else (roads.node_ids, "the network")
        )
        raise nothing_in_common(ids, known, "the demand", owner)
    if found[True] and (likely or not found[False]):
        place = np.where(links >= 0, len(roads.nodes) + links, -1)
        return Legs(pairs, np.arange(len(pairs)), np.ones(len(pairs)), place[origin], place[destination])
    legs = Legs(pairs, np.arange(len(pairs)), np.ones(len(pairs)), place[origin], place[destination])
    return _with_link_ends(legs, roads, modes, table) if set(LINK_ENDS.values()) <= set(table.columns) else legs


def _with_link_ends(legs: Legs, roads: RoadGraph, modes: Modes, table: pd.DataFrame) -> Legs:
    """A leg for each row, from its first link to its last where it names them."""
    size, trips = len(roads.nodes), table["trips"].to_numpy(dtype=np.float64)
    columns = (pd.factorize(table[LINK_ENDS.get(name, name)].astype(object)) for name in END_NODES)
    origin, second, penultimate, destination = (np.append(roads.find_nodes(ids), -1)[codes] for codes, ids in columns)
    first, last = given_links(roads, modes, origin, second), given_links(roads, modes, penultimate, destination)
    known = np.flatnonzero((legs.origin >= 0) & (legs.destination >= 0))
    keys = pd.Index(legs.origin[known] * size + legs.destination[known])
    pair = np.append(known, -1)[keys.get_indexer(origin * size + destination)]
    first, last = np.where(first >= 0, size + first, origin), np.where(last >= 0, size + last, destination)
    kept = (pair >= 0) & (origin >= 0) & (destination >= 0)
    pair, trips = pair[kept], trips[kept]
    totals = sum_by(pair, trips, len(legs.pairs))
    others = np.flatnonzero(totals == 0)
    return Legs(
        legs.pairs,
        np.concatenate([pair, others]),
        np.concatenate([trips / totals[pair], np.ones(len(others))]),
        np.concatenate([first[kept], legs.origin[others]]),
        np.concatenate([last[kept], legs.destination[others]]),
    )
