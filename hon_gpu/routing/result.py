"""What an engine finds for a demand."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hon_gpu.core.network import Network
from hon_gpu.support.arrays import Floats

ROUTE_CHOICE = "route choice"
UNROUTED = ("no route", "unknown node", "same node")


@dataclass(frozen=True, eq=False, repr=False)
class FlowResult:
    """Where the trips of a demand go. With a closure or a scenario, all volumes are those after it."""

    nodes: pd.Series
    """The expected trips through each node, not counting their origins and destinations.

    At level "links" these are the links, and a route choice counts every trip on them.
    """
    nodes_before: pd.Series
    links: pd.Series
    """The expected traversals of each (source, target)."""
    links_before: pd.Series
    pairs: pd.DataFrame
    """`origin`, `destination`, `trips`, the `method` that routed them or the reason why none did, and `affected`."""
    order: int
    closed: list[tuple[Any, Any]]
    closed_nodes: list[Any]
    cut_off: float
    """The trips that have a route only without the closure."""
    extra_length: float
    """How much farther the other trips go in all, in `length_unit`. It may be negative."""
    length_unit: str
    """It is "m", or "length" where the network does not state its unit, or "steps"."""
    discount: float = 1.0
    link_factors: bool = False
    """Whether each of the walker's links has a fitted factor, besides the discount."""
    method: str = "walker"
    """Or "route choice", which alone gives what follows, up to the `notes`."""
    closed_links: list[Any] = field(default_factory=list)
    """The ids of the closed links."""
    scenario: bool = False
    changes: pd.DataFrame | None = None
    """A row for each thing that the scenario changes: a link, a value `before` and `after`, or a turn."""
    extra_time: float = math.nan
    """How much longer the trips that are still routed take in all, in `time_unit`."""
    time_unit: str = ""
    """It is "s", or "time" where the network does not state its unit, or empty where it has no times."""
    totals: pd.DataFrame | None = None
    """`vehicle_km` and `vehicle_hours`, where the units are known: `before`, `after`, and those trips' `extra`."""
    network: Network | None = None
    """The network, with a scenario's new links."""
    by_link: pd.DataFrame | None = None
    """A row for each of its links, by id: `volume`, `time` and `volume_over_capacity`, each before and after."""
    counts: pd.DataFrame | None = None
    """A row for each traffic count: `counted`, `modelled` and their `geh`."""
    gap: float | None = None
    converged: bool | None = None
    """With congestion, whether the volumes are an equilibrium, which takes a `gap` of at most 1e-4."""
    congestion: str | None = None
    """How delays were found: as "queues", by "BPR", or not at all."""
    hours: float = 1.0
    periods: int = 1
    """How long the demand travels, and into how many periods that was cut."""
    times: str = "free flow"
    """Or "observed": what all times and hours rest on."""
    logsum_hours: float = math.nan
    """The loss in logsum, as hours. Unlike travel time, it also counts what travellers liked about their routes."""
    relocated: float = 0.0
    """The trips that started or ended on a closed road, and now use its nearest open junction. No `extra` has them."""
    lower_bound: tuple[str, ...] = ()
    """The reasons, if any, why more hours are likely lost than is said."""
    notes: tuple[str, ...] = ()
    """What a reader of these figures should know."""
    engine: str = "walker"
    device: str = "cpu"

    @property
    def node_change(self) -> pd.Series:
        return (self.nodes - self.nodes_before).rename("change")

    @property
    def link_change(self) -> pd.Series:
        """The volumes with the closure, less those without."""
        return (self.links - self.links_before).rename("change")

    @property
    def hours_lost(self) -> float:
        return self.extra_time / 3600 if self.time_unit == "s" else math.nan

    @property
    def trips(self) -> float:
        """The whole demand."""
        return float(self.pairs["trips"].sum())

    @property
    def routed(self) -> float:
        return float(self._routed().sum())

    @property
    def unrouted(self) -> pd.DataFrame:
        """`origin`, `destination`, `trips` and the `reason`: "unknown node", "same node" or "no route"."""
        method = self.pairs["method"].astype(str)
        reason = method.where(method.isin(UNROUTED), "no route")
        left = self.pairs[["origin", "destination"]].assign(trips=self.pairs["trips"] - self._routed(), reason=reason)
        return left[left["trips"] > 0].reset_index(drop=True)

    @property
    def account(self) -> pd.Series:
        """How many trips each method routed, and how many none did, by reason."""
        routed = self._routed().groupby(self.pairs["method"], observed=True).sum()
        totals = pd.concat([routed.set_axis(routed.index.astype(str)), self.unrouted.groupby("reason")["trips"].sum()])
        return totals[totals > 0].rename("trips").rename_axis("method")

    @property
    def affected(self) -> float:
        """The trips that would have used what is closed or changed, or that use it afterwards."""
        return float(self.pairs["affected"].sum())

    def __repr__(self) -> str:
        return f"<Flows: {'; '.join(self._facts())}>"

    def _repr_html_(self) -> str:
        if is_comparison(self):
            title, weight = "Largest changes", self.link_change.abs()
            table = pd.DataFrame({"volume": self.links, "change": self.link_change})
        else:
            title, weight, table = "Busiest links", self.links, self.links.to_frame()
        top = table.iloc[(-weight.to_numpy()).argsort(kind="stable")[:5]].reset_index()
        account, links = (
            part.to_html(index=False, float_format="{:,.1f}".format) for part in (self.account.reset_index(), top)
        )
        return f"<p><b>Flows</b>: {escape('; '.join(self._facts()))}</p>{account}<p>{title}</p>{links}"

    def _facts(self) -> list[str]:
        facts = [
            f"{amount(self.routed)} of {amount(self.trips)} trips routed",
            describe_method(self),
        ]
        if is_comparison(self):
            change = "scenario" if self.scenario else "closure"
            facts.append(f"{change}: {amount(self.affected)} affected, {amount(self.cut_off)} cut off, {extras(self)}")
        if self.gap is not None:
            facts.append(f"{'equilibrium' if self.converged else 'NOT an equilibrium'}, gap {self.gap:.1g}")
        return facts

    def _routed(self) -> pd.Series:
        return self.pairs.get("routed", self.pairs["trips"].where(~self.pairs["method"].isin(UNROUTED), 0.0))


class Closable(NamedTuple):
    """The closures that an engine finds worth working out."""

    known: pd.DataFrame
    """A row for each, with its link's `volume`."""
    harm_of: Callable[[int], dict[str, Any]]
    """Takes a row's place, and gives its other columns."""
    units: dict[str, str]
    stranding: float = 0.0
    """The loss that a trip which is cut off counts as, in choosing among them."""


def settled(values: Floats) -> Floats:
    """Without the last digits, so that the links of one street tie, and are listed by their text."""
    return (values / (float(np.abs(values).max(initial=0)) or 1.0)).round(8)


def is_comparison(result: FlowResult) -> bool:
    return bool(result.closed or result.closed_nodes or result.scenario)


def describe_method(result: FlowResult) -> str:
    if result.method == ROUTE_CHOICE:
        return f"route choice of order {result.order}" if result.order else "route choice without memory"
    return f"order {result.order}, discount {result.discount:.3g}" + ", link factors" * result.link_factors


def extras(result: FlowResult) -> str:
    """The extra length and time of the trips that are still routed."""
    length = f"extra {result.length_unit} {amount(result.extra_length)}"
    found = [f"{amount(result.extra_length / 1000)} km more" if result.length_unit == "m" else length]
    if result.time_unit:
        hours = (
            f"{'at least ' * bool(result.lower_bound)}{amount(result.hours_lost)} hours more by {result.times} times"
        )
        found.append(hours if result.time_unit == "s" else f"extra time {amount(result.extra_time)}")
    return ", ".join(found)


def same_ends(trips: float) -> str:
    """The start of a warning."""
    subject = "1 trip starts and ends" if amount(trips) == "1" else f"{amount(trips)} trips start and end"
    return f"{subject} at the same node"


def amount(value: float) -> str:
    """A number of trips, with no more than one decimal unless it is small."""
    return f"{value:.2g}" if 1e-6 < abs(value) < 1 else f"{round(value, 1) + 0.0:,.1f}".removesuffix(".0")
