"""What a scenario changes, row by row, for its reader."""

import numpy as np
import pandas as pd

from hon_gpu.routing.loading import Side
from hon_gpu.routing.scenario import Scenario

COLUMNS = ["change", "link", "source", "target", "to_link", "to_target", "column", "before", "after"]


def listed_changes(scenario: Scenario, before: Side, after: Side) -> pd.DataFrame:
    """`change` is "close", "add", "set", "ban" or "allow". A turn is listed only if both its links are open in both."""
    links = scenario.whole.links[["id", "source", "target"]].astype(object).rename(columns={"id": "link"})
    parts = [links[scenario.removed].assign(change="close"), links[scenario.added].assign(change="add")]
    for name, differs in scenario.changes.items():
        values = {
            when: side.spread(roads.links.reindex(columns=[name])[name].to_numpy(dtype=object))[differs]
            for when, side, roads in (("before", before, scenario.before), ("after", after, scenario.after))
        }
        parts.append(links[differs].assign(change="set", column=name, **values))
    both = np.append(before.usable & after.usable, False)
    for change, side, other in (("ban", before, after), ("allow", after, before)):
        own = both[side.previous] & both[side.link] & side.turns_missing_from(other)
        first, second = np.unique([side.previous[own], side.link[own]], axis=1)
        onto = {"to_link": links["link"].to_numpy()[second], "to_target": links["target"].to_numpy()[second]}
        parts.append(links.iloc[first].assign(change=change, **onto))
    return pd.concat([part.reindex(columns=COLUMNS).astype(object) for part in parts], ignore_index=True)
