"""Where memory matters, and the paths that show it."""

from typing import Any, NamedTuple

import pandas as pd

from hon_gpu.analytics.anomalies import strongest_anomalies
from hon_gpu.analytics.cells import Destinations, pooled_cells
from hon_gpu.analytics.junction_memory import junction_memory, memory_given
from hon_gpu.errors import InputError, LimitError
from hon_gpu.model.jobs import device_job
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.observations import independent_counts, resolve_given
from hon_gpu.support.log import log
from hon_gpu.workflows.notes import concerning

_MOST_PATHS_TESTED = 3_000_000
_LISTED = 25


class MemoryStudy(NamedTuple):
    order: int = 1
    junctions: pd.DataFrame | None = None
    anomalies: pd.DataFrame | None = None
    facts: dict[str, Any] | None = None
    """What was `given`, and how much could be tested."""


@device_job("Finding where memory matters")
def study_memory(model: MultiOrderModel, highest: int, given: str | None) -> MemoryStudy:
    if highest == 1:
        return MemoryStudy()
    with concerning("Memory"):
        destinations = None if resolve_given(fitted(model), given) is None else Destinations(fitted(model), 2)
    if destinations is not None and highest > 2:
        # Longer histories spread the same trips over more tables.
        highest = 2 if destinations.power["too_few"] else highest
        destinations = destinations if highest == 2 else Destinations(fitted(model), highest)
    tables = {}
    with concerning("Anomalies"):
        try:
            for order in range(2, highest + 1):
                if destinations is None:
                    cells = pooled_cells(fitted(model), order, _MOST_PATHS_TESTED)
                else:
                    cells = destinations.cells(order, _MOST_PATHS_TESTED, u_turns=False)
                tables[order] = strongest_anomalies(cells, top=_LISTED, on_roads=destinations is not None)
        except (InputError, LimitError) as obstacle:
            log.warning("Anomalies%s are left out: %s.", f" from order {order}" if tables else "", obstacle)
    found = pd.concat(tables, names=["order"]).reset_index("order").reset_index(drop=True) if tables else None
    with concerning("Memory"):
        if destinations is None:
            junctions = junction_memory(model, order=highest, given=None)
        else:
            # A longer history than shows in any path would only add noise to the ranking.
            highest = max((order for order, table in tables.items() if len(table)), default=2)
            junctions = memory_given(destinations, highest)
    facts = {name: value for name, value in junctions.attrs.items() if name not in ("engine", "device")}
    facts["repeats"] = independent_counts(fitted(model)) is not fitted(model).counts
    return MemoryStudy(highest, junctions, found, facts)
