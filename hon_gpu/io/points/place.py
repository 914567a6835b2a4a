"""Lay trips on a network where that takes inference: match GPS points, and fill the gaps between sightings."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, runtime_checkable
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from hon_gpu.core.account import ReadAccount
from hon_gpu.core.attributes import MODES, find_attribute, plain_name, with_cuts
from hon_gpu.core.network import Network, graph_of
from hon_gpu.core.road_graph import Modes, RoadGraph
from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.points.read import ENCODED, MAX_TRIP_POINTS, PLAIN, UNORDERED
from hon_gpu.io.points.sightings import Sightings
from hon_gpu.io.trips.on_network import Placer
from hon_gpu.io.trips.options import ReadOptions
from hon_gpu.io.trips.trip_batch import NO_TRIPS, TripBatch, TripInput
from hon_gpu.io.trips.trip_columns import raw_points
from hon_gpu.matching.matcher import LONGEST_PAUSE, Matched, Matcher
from hon_gpu.matching.motion import STAY_RADIUS, standing
from hon_gpu.matching.plane import could_be_degrees, to_degrees
from hon_gpu.matching.road_map import RoadMap, prepare
from hon_gpu.support.arrays import Flags, Floats, Ints, ranges
from hon_gpu.support.arrow import frame_to_arrow
from hon_gpu.support.checks import check_positive, check_whole
from hon_gpu.support.times import parse_times

SHORT_GAP = 5
MAX_GPS_ERROR = 200.0

_MARGIN = 500.0
"""Metres around the network's box, within which a point counts as being in its area."""
_STAYING = "GPS points of a long stay (max_gap=)"
_BESIDE = 20.0
"""Metres. On average, a receiver comes much closer to its road than this."""
_SAMPLED_TRIPS = 500

_plain_maps: WeakKeyDictionary[RoadGraph, dict[Modes, RoadMap]] = WeakKeyDictionary()
"""Preparing a map takes as long as matching a hundred trips, and a loop over trips should pay for it once."""


@runtime_checkable
class RouteGuide(Protocol):
    """What matching needs of a `RouteChoice`."""

    def turn_utilities(self) -> pd.DataFrame: ...


class MatchingPlacer(Placer):
    def __init__(self, network: Network | None, options: ReadOptions) -> None:
        super().__init__(network, options)
        if options.gps_error is not None and check_positive("gps_error", options.gps_error) > MAX_GPS_ERROR:
            raise InputError(f"gps_error is in metres, and at most {MAX_GPS_ERROR:g}, not {options.gps_error}")
        if options.route_choice is not None and not isinstance(options.route_choice, RouteGuide):
            raise InputError(f"route_choice must be a RouteChoice, not a {type(options.route_choice).__name__}")
        gaps = options.fill_gaps or False
        self._most = SHORT_GAP * gaps if isinstance(gaps, bool) else check_whole("fill_gaps", gaps)
        if self._most and network is None:
            raise InputError("fill_gaps= finds routes on the network, so it needs network=")
        self._matching: _Matching | None = None
        self._sightings: Sightings | None = None

    def decide(self, trips: TripInput, batch: TripBatch) -> ReadAccount:
        if batch.points is not None:
            if self.network is None:
                raise raw_points(trips.name, "coordinates")
            self.options.refuse(["fill_gaps"] * bool(self._most), trips.name, "GPS points")
            self._matching = self._matching or _Matching(graph_of(self.network), self.options)
            self.ids, self.level = "links", self.options.level or "nodes"
            return self._matching.decide(trips.name, batch)
        self.options.refuse(["crs", "gps_error", "route_choice", "interval"], trips.name, "ids, and not as GPS points")
        if self._most:
            batch = batch.divide(_SAMPLED_TRIPS)[0]
            self._sightings = self._sighted(trips, batch)
            batch = self._sightings.fill(batch, self._modes, self._most)[0]
            trips = replace(trips, ids=trips.ids or self._sightings.kind)
        return super().decide(trips, batch)

    def place(self, batch: TripBatch) -> tuple[TripBatch, ReadAccount]:
        if self._matching is not None and batch.points is not None:
            return self._matching.place(batch)
        if self._sightings is None:
            return super().place(batch)
        batch, filled = self._sightings.fill(batch, self._modes, self._most)
        batch, placed = super().place(batch)
        return batch, filled + placed

    def doubts(self) -> ReadAccount:
        """Check an input that has been read to its end."""
        self.check_whole()
        if self._matching is None or not self._matching.points:
            return ReadAccount()
        self._matching.check_whole()
        self._matching.points = 0
        return ReadAccount(warnings=tuple(self._matching.doubts()))

    @cached_property
    def _modes(self) -> Modes:
        assert self.network is not None
        return _usual_modes(graph_of(self.network), self.options)

    def _sighted(self, trips: TripInput, batch: TripBatch) -> Sightings:
        """The reading of the ids in which the fewest gaps remain."""
        assert self.network is not None
        roads = graph_of(self.network)
        stated = trips.ids or self.options.ids or ("links" if self.options.level == "links" else None)
        readings = [Sightings(roads, ids) for ids in (None, *roads.link_id_columns.values())]
        fits = [(one.fit(batch, self._modes, self._most), one) for one in readings if stated in (None, one.kind)]
        best, reading = max(fits, key=lambda fit: fit[0] + 0.25 * (fit[1].kind == trips.likely_ids))
        if (
            best > 0.5
            and trips.likely_ids is None
            and any(one.kind != reading.kind and fit > best - 0.05 for fit, one in fits)
        ):
            raise InputError(
                f"{trips.name}: with their gaps filled, the trips connect both as nodes and as links; say which they "
                "list with ids='nodes' or ids='links'"
            )
        return reading


class _Matching:
    """Turns batches of points into batches of nodes or links."""

    def __init__(self, roads: RoadGraph, options: ReadOptions) -> None:
        self.options, self.notes = options, list[str]()
        if roads.crs is None and options.crs is not None:
            roads = replace(roads, crs=str(options.crs))
            self.notes.append("the network states no coordinate system, and is taken to be in that of the points")
        if options.level == "links":
            roads.at_level("links")
        self.roads, self.modes = roads, _usual_modes(roads, options)
        self.ids = (roads.links["id"] if options.level == "links" else roads.node_ids).to_numpy()
        self.utilities = None if options.route_choice is None else options.route_choice.turn_utilities()
        self.matchers: dict[Modes, Matcher] = {}
        self.map = self._prepare(self.modes)
        self.name, self.plain_are_degrees = "", False
        self.points = self.inside = self.swapped = self.placed = 0
        self.order, self.scale = [0, 1], 1.0
        self.example, self.account = np.zeros(2), ReadAccount()

    def decide(self, name: str, batch: TripBatch) -> ReadAccount:
        """Settle the coordinate system on the first points."""
        self.name, self.account, self.points, self.inside, self.swapped = name, ReadAccount(), 0, 0, 0
        self.order, self.scale, self.placed = [0, 1], 1.0, 0
        places, notes = _values(batch, slice(None, None, 1 + len(batch.codes) // 5000)), [*self.notes]
        places = places[~np.isnan(places).any(axis=1)]
        span = np.ptp(self.map.extent, axis=0).max()
        if self.map.plane is None:
            if _in_degrees(batch) or (could_be_degrees(self.map.extent).all() and span < 20):
                raise InputError(
                    f"the network's coordinate system is unknown, so the points of {name} cannot be placed on it; read "
                    "it with crs= (--crs), such as 'EPSG:4326' for longitude and latitude"
                )
            notes.append("no coordinate system is stated, so the points and the network are taken to be in metres")
        elif (kind := _kind(batch)) in (ENCODED, UNORDERED):
            other = places / 10 if kind == ENCODED else places[:, ::-1]
            fits = [(self._inside(one, True).sum(), could_be_degrees(one).sum()) for one in (places, other)]
            if fits[1] > fits[0]:
                places, self.order, self.scale = (other, [0, 1], 0.1) if kind == ENCODED else (other, [1, 0], 1.0)
                notes.append("the polylines have six decimals" if kind == ENCODED else "the latitude comes first")
        elif not _in_degrees(batch) and len(places):
            own = self._in_area(self.map.plane.project(to_degrees(places, self.roads.crs, "the network's")))
            degrees = could_be_degrees(places) | could_be_degrees(places[:, ::-1])
            self.plain_are_degrees = bool(degrees.mean() > 0.5 and own.sum() <= self._inside(places, True).sum())
            if not self.plain_are_degrees and not own.any():
                raise InputError(
                    f"{name}: the coordinate system of points such as {_shown(places[0])} is unknown: they are neither "
                    "longitudes and latitudes, nor on the network in its own system; state it with crs= (--points-crs)"
                )
            system = "longitudes and latitudes" if self.plain_are_degrees else "in the network's coordinate system"
            notes.append(f"the points are {system} (crs=)")
        if len(places):
            self._count_inside(places, _in_degrees(batch) or self.plain_are_degrees)
            if self.swapped > 10 * self.inside:
                self.check_whole()
        if self.options.interval is not None:
            self.options.refuse(["interval"] * (batch.times is not None), name, "points with times of their own")
            column = self._departure(batch)
            since = f"the trip's {column!r}" if column else "0, since no column has the departure"
            notes.append(f"the points are {self.options.interval:g} s apart (interval=), from {since}")
        by = "any mode" if self.modes is None else ", ".join(self.modes)
        return ReadAccount(notes=(*notes, f"the points are matched to the links that are open to {by} (modes=)"))

    def check_whole(self) -> None:
        """The first trips may lie outside an extract that covers the later ones, so this waits for the end."""
        if self.swapped > 10 * self.inside:
            raise InputError(
                f"{self.name}: longitude and latitude (x and y) are swapped: points such as {_shown(self.example)} lie "
                "on the network only the other way round; put the longitude first, or name the columns in that order "
                "with point_columns="
            )
        if self.points and not self.inside:
            low, high = map(_shown, self.map.extent)
            where = "do not fit their coordinate system" if np.isinf(self.example).any() else "are far from the network"
            raise InputError(
                f"{self.name}: the points, such as {_shown(self.example)}, {where}, which reaches from {low} to "
                f"{high}; give the network of their area, or check the coordinate systems (crs=)"
            )

    def doubts(self) -> Iterator[str]:
        totals = Counter(self.account.matching)
        points, matched, metres = totals["points"], totals["points matched"], totals["metres from the road"]
        if self.placed < points / 2:
            yield f"only {matched / points:.0%} of the points match; check the network's area, and modes="
        if metres > matched * max(_BESIDE, 2 * (self.options.gps_error or 0)):
            yield (
                f"the points lie beside the roads, {metres / matched:.0f} m away on average, and may be matched to the "
                "wrong ones. If they are shifted, as by another datum or China's GCJ-02, correct them or set crs=; if "
                "they are only noisy, set gps_error="
            )

    def place(self, batch: TripBatch) -> tuple[TripBatch, ReadAccount]:
        if batch.lengths.max(initial=0) > MAX_TRIP_POINTS:
            raise LimitError(
                f"{self.name} has a trip of {batch.lengths.max():,} points, past the limit of {MAX_TRIP_POINTS:,}; "
                "tell trips apart with trip_column=, or cut them at pauses with max_gap="
            )
        values = _values(batch, slice(None))[:, self.order] * self.scale
        known, trip = ~np.isnan(values[:, 0] + values[:, 1]), np.repeat(np.arange(len(batch)), batch.lengths)
        degrees = _in_degrees(batch) or self.plain_are_degrees
        values, trip, times = values[known], trip[known], self._times(batch)[known]
        if len(values) and not self.inside:
            self._count_inside(values, degrees)
        places, radius = self._in_metres(values, degrees), max(STAY_RADIUS, 4 * (self.options.gps_error or 0))
        stays = standing(places, times, trip, radius, self.options.max_gap or LONGEST_PAUSE)
        places, times, trip = places[~stays], times[~stays], trip[~stays]
        lengths = np.bincount(trip, minlength=len(batch))
        skipped = {"GPS points with no coordinates": int((~known).sum()), _STAYING: int(stays.sum())}
        account = ReadAccount(skipped={**skipped, "trips with no GPS point": int((lengths == 0).sum())})
        parts, owners = [NO_TRIPS], [np.zeros(0, np.int64)]
        for modes, chosen in self._by_mode(batch):
            if (chosen := chosen & (lengths > 0)).any():
                if modes not in self.matchers:
                    self._prepare(modes)
                found = self.matchers[modes].match(places[chosen[trip]], times[chosen[trip]], lengths[chosen])
                owners.append(np.flatnonzero(chosen)[found.owners])
                parts.append(self._routes(batch, found, owners[-1]))
                self.placed += found.placed
                account += _account(found.distances, len(found.links), found.inferred, found.dropped, found.cuts)
        self.account += account
        routes = TripBatch.join(parts)
        return routes.take(np.argsort(np.concatenate(owners), kind="stable")) if len(parts) > 2 else routes, account

    def _prepare(self, modes: Modes) -> RoadMap:
        utilities = self.utilities if modes == self.modes else None
        kept = _plain_maps.setdefault(self.roads, {}) if utilities is None else {}
        road_map = kept[modes] = kept.get(modes) or prepare(self.roads, modes, utilities)
        self.matchers[modes] = Matcher(
            road_map.roads, self.options.gps_error, self.options.max_gap or LONGEST_PAUSE, road_map.pace
        )
        return road_map

    def _by_mode(self, batch: TripBatch) -> list[tuple[Modes, Flags]]:
        """A trip that states a mode for which the network has links of its own is matched to those."""
        column = next((name for name in batch.attributes if plain_name(name) in map(plain_name, MODES)), None)
        groups, rest = list[tuple[Modes, Flags]](), np.ones(len(batch), dtype=bool)
        for mode in batch.attributes[column].dropna().unique() if column else ():
            if (self.roads.open_to([str(mode)]) & ~self.roads.open_to([])).any():
                groups.append(((str(mode),), batch.attributes[column].isin([mode]).to_numpy()))
                rest &= ~groups[-1][1]
        return [*groups, (self.modes, rest)]

    def _routes(self, batch: TripBatch, found: Matched, owners: Ints) -> TripBatch:
        attributes = with_cuts(batch.attributes.iloc[owners], found.cut_before, found.cut_after)
        routes = TripBatch(
            found.links, found.lengths, self.ids, batch.weights[owners], attributes, None, found.times, found.ends
        )
        if self.options.level == "links":
            return routes
        return routes.over_nodes(self.roads.tail[found.links], self.roads.head[found.links], self.ids)

    def _departure(self, batch: TripBatch) -> Any:
        with suppress(InputError):
            return find_attribute(batch.attributes, "departure")

    def _times(self, batch: TripBatch) -> Floats:
        if self.options.interval is None:
            return np.full(len(batch.codes), np.nan) if batch.times is None else batch.times
        starts = np.zeros(len(batch))
        if column := self._departure(batch):
            cells = frame_to_arrow(batch.attributes[column].reset_index(drop=True), {}).column(0)
            starts = parse_times(cells.combine_chunks()).local
        trip, number = ranges(np.zeros_like(batch.lengths), batch.lengths)
        return starts[trip] + number * self.options.interval

    def _in_metres(self, places: Floats, degrees: bool) -> Floats:
        """Impossible coordinates go far away, where they are outliers."""
        if self.map.plane is not None:
            places = places if degrees else to_degrees(places, self.roads.crs, "the network's")
            places = self.map.plane.project(np.where(could_be_degrees(places)[:, None], places, np.nan))
        return np.clip(np.nan_to_num(places, nan=1e9), -1e9, 1e9)

    def _in_area(self, metres: Floats) -> Flags:
        return np.asarray(((metres >= self.map.low - _MARGIN) & (metres <= self.map.high + _MARGIN)).all(axis=1))

    def _inside(self, places: Floats, degrees: bool) -> Flags:
        return self._in_area(self._in_metres(places, degrees))

    def _count_inside(self, places: Floats, degrees: bool) -> None:
        self.points, self.example = self.points + len(places), places[len(places) // 2]
        self.inside += int(self._inside(places, degrees).sum())
        self.swapped += int(self._inside(places[:, ::-1], degrees).sum())


def _account(distances: Floats, links: int, inferred: int, dropped: Counter[str], cuts: Counter[str]) -> ReadAccount:
    matched = distances[~np.isnan(distances)]
    totals = {"points": len(distances), "points matched": len(matched), "links": links}
    # Whole eighths add up exactly, however the points are divided among batches and workers.
    metres = float(np.round(8 * matched).sum() / 8)
    return ReadAccount(
        skipped=dict(dropped),
        split=dict(cuts),
        inferred={"links between GPS points, with no point on them": inferred},
        matching={**totals, "metres from the road": metres, "points within 25 m": int((matched <= 25).sum())},
    )


def _usual_modes(roads: RoadGraph, options: ReadOptions) -> Modes:
    """Those of `modes=`, or else cars, unless the network has no link for them."""
    if options.modes is not None:
        return None if "all" in options.modes else options.modes
    return next(((mode,) for mode in ("car", "bike", "walk") if roads.open_to([mode]).any()), None)


def _values(batch: TripBatch, visits: Any) -> Floats:
    """[visits, 2]: the coordinates."""
    assert batch.points is not None
    return np.asarray(batch.points)[batch.codes[visits]].view(np.float64).reshape(-1, 2)


def _in_degrees(batch: TripBatch) -> bool:
    return _kind(batch) != PLAIN


def _kind(batch: TripBatch) -> tuple[str, ...] | None:
    return None if batch.points is None else batch.points.dtype.names


def _shown(place: Floats) -> str:
    return f"({place[0]:.7g}, {place[1]:.7g})"
