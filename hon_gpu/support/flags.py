"""Messages name options as Python takes them. The terminal and the page spell them as the command does."""

import re
from collections.abc import Mapping

ARGUMENTS = (
    *("network", "nodes", "crs", "two_way", "link_id", "units", "columns", "layer", "format", "encoding", "delimiter"),
    *("separator", "decimal", "header_line", "sheet", "path_column", "trip_column", "node_column", "time_column"),
    *("sequence_column", "day_first", "max_gap", "weight", "ids", "level", "merge_repeats", "modes", "person"),
    *("departure", "where", "point_columns", "gps_error", "fill_gaps", "zones", "hours", "value_of_time", "scenario"),
    *("congestion", "counts", "demand", "method", "lane_capacity", "interval", "service_day"),
)
"""The Python arguments that a message may name, and that the command has as flags."""
_ARGUMENT = rf"(?<![\w-])({'|'.join(ARGUMENTS)})=(?:(True|False)\b|'([\w, -]+)'|(?![^\s),;.]))(?: or --[\w-]+)?"
# Quoted text is the user's own, and stays as it is.
_QUOTED_OR_ARGUMENT = re.compile(rf"(?<!\w)'[^']*'|{_ARGUMENT}")
_SWITCHES = {("weight", "True"): "--weight last", ("weight", "False"): "--weight none"}


def with_flags(text: str, renamed: Mapping[str, str] | None = None) -> str:
    """Name the command's flags in place of Python's arguments. `renamed` has the flags that go by another name.

    >>> with_flags("the weights are in 'level=' (weight=); modes='walk' reads walks")
    "the weights are in 'level=' (--weight); --modes walk reads walks"
    """

    def flag(found: re.Match[str]) -> str:
        name, switch, value = found.groups()
        if name is None:
            return found[0]
        name = "points_crs" if name == "crs" and text.startswith("the points are") else name
        name = (renamed or {}).get(name, name)
        plain = f"--{'no-' * (switch == 'False')}{name.replace('_', '-')}"
        return _SWITCHES.get((name, switch), f"{plain} {value}" if value else plain)

    return _QUOTED_OR_ARGUMENT.sub(flag, text)
