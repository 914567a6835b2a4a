"""Hours lost and volumes against SUMO in congested towns, demands from counts, and the durations of real trips."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hon_gpu as hon
from benchmarks.results import NotRun, Table
from benchmarks.route_choice import shortest_choice
from benchmarks.settings import Settings

_SAMPLE, _DRAWS = 0.1, 30


class Town:
    """A folder with a SUMO network, the open town's routes, and the simulated volumes and hours of each closure."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self.name, self.settings = folder.name, settings
        self.trips = hon.read_paths(
            folder / "open.vehroutes.xml.gz", network=hon.read_network(folder / "network.net.xml.gz")
        )
        self.counts = hon.read_paths(folder / "open.vehroutes.xml.gz").visits()
        self.cases = pd.read_csv(folder / "cases.csv", index_col="case", dtype={"closed": str})
        self.volumes = pd.read_csv(folder / "volumes.csv", index_col="link", dtype={"link": str})
        self.model = hon.fit(self.trips, device=settings.device)

    def errors(self, source: Any, demand: Any, **options: Any) -> dict[str, float]:
        closed, changes, hours = self.cases["closed"].filter(regex=r"^closed\d+$"), [], []
        for case, link in closed.items():
            result, true = (
                hon.flows(source, demand, closed=[link], **options),
                self.volumes[case] - self.volumes["open"],
            )
            changes.append((_known(result.by_link)["change"] - true).abs().sum() / true.abs().sum())
            hours.append(result.hours_lost)
        lost = self.cases["hours"][closed.index] - self.cases["hours"]["open"]
        return {
            "Error of the volumes' change": float(np.mean(changes)),
            "Error of the hours lost": float((lost - hours).abs().sum() / lost.abs().sum()),
            "Open hours over the truth": _known(result.totals)["before"]["vehicle_hours"] / self.cases["hours"]["open"],
        }

    def closure_rows(self) -> list[dict[str, Any]]:
        methods = {
            "Shortest routes": self.errors(shortest_choice(self.model), self.trips, congestion=False),
            "Without queues": self.errors(self.model, self.trips, congestion=False),
            "Default": self.errors(self.model, self.trips),
        }
        return [{"Town": self.name, "Method": method, **found} for method, found in methods.items()]

    def sample_row(self) -> dict[str, Any]:
        rows = []
        for seed in range(_DRAWS):
            rng = np.random.default_rng(seed)
            sample = self.trips[rng.random(len(self.trips)) < _SAMPLE]
            counts = self.counts.iloc[rng.choice(len(self.counts), int(_SAMPLE * len(self.counts)), replace=False)]
            model, others = hon.fit(sample, device=self.settings.device), self.counts.drop(counts.index)
            demand = hon.fit_demand(model, sample, counts)
            plain, ours = (
                _known(hon.flows(model, one, congestion=False).by_link)["volume"] for one in (sample, demand)
            )
            errors = [
                (one[others.index] - others).abs().sum() / others.sum()
                for one in (demand.attrs["factor"] * plain, ours)
            ]
            on_links = dict(zip(("Other links, one factor", "Other links, fitted"), errors, strict=True))
            rows.append(on_links | self.errors(model, demand))
        return {"Town": self.name, **pd.DataFrame(rows).mean()}


def _known(table: pd.DataFrame | None) -> pd.DataFrame:
    assert table is not None
    return table


def run(settings: Settings) -> list[Table]:
    folder = settings.data_file("congested_closures/bologna/cases.csv").parents[1]
    if settings.quick:
        raise NotRun("it is not part of a quick run")
    towns = [Town(cases.parent, settings) for cases in sorted(folder.glob("*/cases.csv"))]
    errors = "Each error is Σ|predicted − true| / Σ|true|, so predicting nothing scores 1."
    return [
        Table("queues", "Closures against SUMO", [row for town in towns for row in town.closure_rows()], [errors]),
        Table(
            "demand_from_counts",
            "From a tenth of the trips, and counts on a tenth of the used links",
            [town.sample_row() for town in towns],
            [f"The mean of {_DRAWS} draws."],
        ),
        Table(
            "durations",
            "Durations of Porto's taxi trips",
            _duration_rows(settings),
            ["Fitted on alternate rows, and judged on the others' uncut trips of ten links or more."],
        ),
    ]


def _duration_rows(settings: Settings) -> list[dict[str, Any]]:
    network = hon.read_network(settings.data_file("gps/porto/porto.osm.pbf"))
    trips = hon.read_paths(settings.data_file("gps/porto/train_1500.csv.gz"), network=network, interval=15)
    held_out = pd.factorize(trips.attributes["TRIP_ID"])[0] % 2 == 1
    whole = (trips.lengths.numpy() > 10) & ~trips.attributes[["cut_before", "cut_after"]].any(axis=1).to_numpy()
    sources: dict[str, Any] = {
        "Free flow": hon.RouteChoice.from_coefficients(network, {"time": -1, "step": -1}),
        "Observed": hon.fit(trips[~held_out], max_order=2, device=settings.device),
    }
    rows = []
    for name, source in sources.items():
        true, expected = (
            hon.score_trips(source, trips[held_out & whole])[["duration", "expected_duration"]].dropna().T.to_numpy()
        )
        rows.append(
            {
                "Times": name,
                "Trips": len(true),
                "Error": np.abs(expected - true).sum() / true.sum(),
                "Total over the truth": expected.sum() / true.sum(),
            }
        )
    return rows
