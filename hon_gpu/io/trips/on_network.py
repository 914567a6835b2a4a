"""Lay trips on a network: decide whether they list nodes or links, cut them at missing steps, and convert them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hon_gpu.core.account import ReadAccount
from hon_gpu.core.ids import examples
from hon_gpu.core.network import Network, graph_of, with_link_id_column
from hon_gpu.core.paths import Paths, chunks_of, visit_times, visited_nodes, with_source_of
from hon_gpu.errors import InputError
from hon_gpu.io.trips.options import ReadOptions
from hon_gpu.io.trips.routes import cut
from hon_gpu.io.trips.steps import LinkSteps, Located, NodeSteps, repeated
from hon_gpu.io.trips.trip_batch import TripBatch, TripInput

_CLOSE = 0.05
"""Two readings whose shares of connected steps differ by no more than this are equally good."""
_SAMPLED_TRIPS = 20_000


@dataclass(frozen=True)
class _Fit:
    column: str | None
    """The network's column of link ids, or None for nodes."""
    share: float
    located: Located


class Placer:
    """Places the trips of one input after another. `decide` comes before each input's batches."""

    def __init__(self, network: Network | None, options: ReadOptions) -> None:
        if network is None and options.link_id is not None:
            raise InputError("link_id= names a column of the network, so it needs network=")
        self.network = with_link_id_column(network, options.link_id) if network and options.link_id else network
        self.options = options
        self.level = ""
        self.ids = ""
        self._name = ""
        self._repeats = False
        self._links: LinkSteps | None = None
        self._steps = self._missing = 0

    def decide(self, trips: TripInput, batch: TripBatch) -> ReadAccount:
        """Decide on an input's first trips."""
        name, options = trips.name, self.options
        if trips.ids and options.ids not in (None, trips.ids):
            raise InputError(f"{name} lists {trips.ids}, so ids={options.ids!r} does not apply")
        ids = trips.ids or options.ids or ("links" if options.level == "links" else None)
        if ids == "nodes" and options.level == "links":
            raise InputError(f"{name} lists nodes, so it cannot be read with level='links'")
        self._name, self._steps, self._missing = name, 0, 0
        self._repeats = bool(trips.repeats if options.merge_repeats is None else options.merge_repeats)
        notes: list[str] = []
        if self.network is None:
            self.ids = level = ids or options.level or trips.likely_ids or "nodes"
            if options.level not in (None, level):
                raise InputError(f"{name} lists links, and turning them into nodes needs network=")
            if level == "links":
                notes.append("the ids are links (ids=); with no network, they are the model's nodes")
        else:
            self.ids = self._connecting(batch.divide(_SAMPLED_TRIPS)[0], ids, trips.likely_ids or self.ids, notes)
            level = options.level or trips.level or "nodes"
        if self.level not in ("", level):
            raise InputError(
                f"{name} gives trips on {level}, but the input before it gave trips on {self.level}; give network=, "
                "or set ids="
            )
        self.level = level
        return ReadAccount(notes=tuple(notes))

    def place(self, batch: TripBatch) -> tuple[TripBatch, ReadAccount]:
        links = self._links if self.ids == "links" else None
        batch, merged = self._merged(batch, links)
        skipped = Counter({"repeats of the id before (merge_repeats=)": merged})
        if self.network is None:
            return batch, ReadAccount(skipped=+skipped)
        places, first, joined = (links or self._nodes).locate(batch)
        steps, missing = int((~first).sum()), int((~first & ~joined).sum())
        self._steps, self._missing = self._steps + steps, self._missing + missing
        keep, split = places >= 0, Counter[str]()
        if missing or not keep.all():
            pieces = cut(batch.lengths, keep, ~joined)
            batch, places = batch.in_pieces(keep, pieces), places[keep]
            unknown = "links that the network lacks or cannot tell apart" if links else "nodes that the network lacks"
            skipped.update({f"visits to {unknown}": int((~keep).sum()), "trips wholly off the network": pieces.lost})
            split["a step that the network does not have"] = pieces.cuts
        if links is None and pd.api.types.infer_dtype(batch.ids) == "string":
            # Batches that share the network's own ids are joined without comparing any.
            batch = replace(batch, codes=places.astype(np.int32, copy=False), ids=self._node_texts)
        if links is not None and self.level == "links":
            batch = replace(batch, ids=links.unsigned(batch.ids))
        if links is not None and self.level == "nodes":
            batch = batch.over_nodes(links.tail[places], links.head[places], self._node_ids)
        return batch, ReadAccount(skipped=+skipped, split=+split)

    def check_whole(self) -> None:
        """The first trips may fit a network that most of the others do not."""
        if self._missing > self._steps / 2:
            raise InputError(
                f"{self._name}: the network lacks {self._missing:,} of the trips' {self._steps:,} steps, so it is "
                "the wrong network; give the one on which the trips were made"
            )

    @cached_property
    def _nodes(self) -> NodeSteps:
        assert self.network is not None
        return NodeSteps(self.network)

    @cached_property
    def _node_texts(self) -> np.ndarray:
        return np.asarray(self._nodes.names.to_numpy())

    @cached_property
    def _node_ids(self) -> np.ndarray:
        assert self.network is not None
        return np.asarray(self.network.node_ids.to_numpy())

    @cached_property
    def _link_steps(self) -> dict[str, LinkSteps]:
        assert self.network is not None
        return {name: LinkSteps(self.network, ids) for name, ids in graph_of(self.network).link_id_columns.items()}

    def _merged(self, batch: TripBatch, links: LinkSteps | None) -> tuple[TripBatch, int]:
        if self._repeats:
            again = repeated(batch)
        elif links is not None and self.options.merge_repeats is None:
            again = links.repeats(batch)
        else:
            return batch, 0
        return (batch.without_visits(again) if again.any() else batch), int(again.sum())

    def _fit(self, sample: TripBatch, column: str | None) -> _Fit:
        links = None if column is None else self._link_steps[column]
        located = (links or self._nodes).locate(self._merged(sample, links)[0])
        evidence = located.joined[~located.first] if not located.first.all() else located.places >= 0
        return _Fit(column, float(evidence.mean()), located)

    def _connecting(self, sample: TripBatch, ids: str | None, likely: str, notes: list[str]) -> str:
        """Whether the ids are "nodes" or "links". For links, also choose the network's column."""
        assert self.network is not None
        columns = [*([None] if ids != "links" else []), *(self._link_steps if ids != "nodes" else [])]
        fits = [self._fit(sample, column) for column in columns]
        best = max(fit.share for fit in fits)
        if best < 0.5:
            raise self._wrong_network(sample, ids, best)
        good = [fit for fit in fits if fit.share >= best - _CLOSE]
        kinds = {"nodes" if fit.column is None else "links" for fit in good}
        if len(kinds) > 1 and likely not in kinds:
            raise InputError(
                f"{self._name}: the trips connect in the network both as nodes and as links; say which they list "
                "with ids='nodes' or ids='links'"
            )
        if (likely if len(kinds) > 1 else kinds.pop()) == "nodes":
            notes.append("the ids are the network's nodes (ids=)")
            return "nodes"
        good = [fit for fit in good if fit.column is not None]
        chosen = max(good, key=lambda fit: fit.share)
        equal = [fit for fit in good if fit.share == chosen.share]
        if any(not np.array_equal(fit.located.places, chosen.located.places) for fit in equal):
            raise InputError(
                f"{self._name}: the trips connect by each of the network's columns "
                f"{examples([fit.column for fit in equal], 10)}; name the one they use with link_id="
            )
        assert chosen.column is not None
        self._links = self._link_steps[chosen.column]
        by = f", by its column {chosen.column!r} (link_id=)" if len(graph_of(self.network).link_id_columns) > 1 else ""
        level = "kept as links" if self.options.level == "links" else "turned into nodes"
        notes.append(f"the ids are the network's links (ids=){by}, {level} (level=)")
        self.network, self._link_steps = with_link_id_column(self.network, chosen.column), {chosen.column: self._links}
        return "links"

    def _wrong_network(self, sample: TripBatch, ids: str | None, share: float) -> InputError:
        links = next(iter(self._link_steps.values()))
        cure = "give the one on which the trips were made"
        other: list[str | None] = [None] if ids == "links" else [*self._link_steps] if ids == "nodes" else []
        if any(self._fit(sample, column).share >= 0.5 for column in other):
            cure += f", or read them as {'nodes' if ids == 'links' else 'links'} (ids=, level=), as which they connect"
        elif ids != "nodes" and (links.shared or self.options.link_id):
            cure += ", or name a column in which each link has its own id with link_id="
        return InputError(
            f"{self._name}: most of the trips' steps ({1 - share:.0%}) are missing from the network, so it is the "
            f"wrong network; {cure}. The trips have ids such as {examples(sample.ids)}; the network has the nodes "
            f"{examples(self._nodes.names)} and the links {examples(links.names) or '(no ids)'}"
        )


def split_at_missing_steps(paths: Paths, network: Network, chunk_visits: int) -> Iterator[Paths]:
    """Trips in memory, in chunks, cut where they leave the network as those of a file would be."""
    placer = Placer(network, ReadOptions(ids=paths.level, level=paths.level, merge_repeats=False))
    for number, chunk in enumerate(chunks_of(paths.to("cpu"), chunk_visits)):
        codes, ids = visited_nodes(chunk).numpy(), chunk.node_ids.to_numpy(dtype=object)
        batch = TripBatch(
            codes, chunk.lengths.numpy(), ids, chunk.weights.numpy(), chunk.attributes, times=visit_times(chunk)
        )
        if not number:
            placer.decide(TripInput("the trips", "trips", lambda _: iter(())), batch)
        batch, account = placer.place(batch)
        account = replace(account + chunk.account if chunk.account else account, trips=len(batch))
        yield with_source_of(paths, batch.to_paths(paths.level, account))
    placer.check_whole()
