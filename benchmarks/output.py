"""Tables as Markdown, CSV and JSON."""

import json
import math
import numbers
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.measure import PATIENCE, VERY_LONG_RUN
from benchmarks.results import Failed, NotRun, Pair, Quantity, Table, Timing, WrongAnswer
from benchmarks.settings import Settings

_STATUS = {NotRun: "not run", WrongAnswer: "wrong answer", Failed: "failed"}
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_FOLDERS = re.compile(r"""(?<![\w/.:])(?:[A-Za-z]:)?[\\/](?:[^\s\\/'"]+[\\/])+""")
_CSV_COLUMNS = ["section", "table", "row", "column", "value", "text", "unit", "status", "note"]
_CSV_COLUMNS += ["runs", "fastest", "slowest", "warm_up"]


@dataclass(frozen=True)
class Section:
    name: str
    tables: list[Table]
    seconds: float

    def faults(self) -> list[Exception]:
        cells = (cell for table in self.tables for row in table.rows for cell in row.values())
        return [cell for cell in cells if isinstance(cell, WrongAnswer | Failed)]

    def markdown(self, settings: Settings) -> str:
        return "\n".join(_table_markdown(_plain_table(table, settings)) for table in self.tables)


def write_results(sections: list[Section], machine: dict[str, Any], command: str, settings: Settings) -> None:
    import pandas as pd

    from hon_gpu.support.csv_output import write_csv

    plain = [
        {"name": each.name, "seconds": each.seconds, "tables": [_plain_table(table, settings) for table in each.tables]}
        for each in sections
    ]
    whole = {"command": command, "quick": settings.quick, "repeats": settings.repeats, "device": settings.device}
    whole |= {"machine": machine, "sections": plain}
    (settings.out / "results.json").write_text(json.dumps(whole, indent=1, ensure_ascii=False), encoding="utf-8")
    write_csv(pd.DataFrame(_csv_rows(whole), columns=_CSV_COLUMNS), settings.out / "results.csv")
    parts = [_heading(machine, command, settings), *(section.markdown(settings) for section in sections)]
    (settings.out / "results.md").write_text("\n".join(parts), encoding="utf-8")


def show(value: Any, unit: str = "") -> str:
    """A number to three digits, in the unit that suits its size."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, dict):
        return " / ".join("none" if number is None else f"{number:.3f}" for number in value.values())
    if unit == "s" and value < 1:
        return f"{show(value * 1e3)} ms"
    if unit == "B":
        power = min(max(int(math.log10(max(value, 1))) // 3, 0), 3)
        return f"{show(value / 1000**power)} {('B', 'kB', 'MB', 'GB')[power]}"
    whole = isinstance(value, int) or abs(value) >= 99.95 or not value
    digits = f"{value:,.0f}" if whole else f"{value:#.3g}"
    return digits + (unit if unit in ("", "×") else f" {unit}")


def _plain_table(table: Table, settings: Settings) -> dict[str, Any]:
    return {
        "name": table.name,
        "title": _without_folders(table.title, settings),
        "rows": [{heading: _plain_cell(cell, settings) for heading, cell in row.items()} for row in table.rows],
        "notes": [_without_folders(note, settings) for note in table.notes],
    }


def _plain_cell(cell: Any, settings: Settings) -> dict[str, Any]:
    if isinstance(cell, NotRun | WrongAnswer | Failed):
        return {"value": None, "status": _STATUS[type(cell)], "note": _without_folders(str(cell), settings)}
    if isinstance(cell, Timing):
        timing = {"value": cell.seconds, "unit": "s", "runs": list(cell.runs), "warm_up": cell.warm_up}
        return timing | ({"note": cell.remark} if cell.remark else {})
    if isinstance(cell, Quantity):
        return _plain_cell(cell.value, settings) | {"unit": cell.unit}
    if isinstance(cell, Pair):
        return {"value": {kind: _plain_cell(number, settings)["value"] for kind, number in vars(cell).items()}}
    if isinstance(cell, bool):
        return {"value": "yes" if cell else "no"}
    if isinstance(cell, numbers.Integral):
        return {"value": int(cell)}
    if isinstance(cell, numbers.Real):
        return {"value": float(cell) if math.isfinite(cell) else None}
    return {"value": None if cell is None else _without_folders(str(cell), settings)}


def _without_folders(text: str, settings: Settings) -> str:
    """Errors name files by their whole path, which would tell readers about this machine."""
    known = [settings.data, *(file.parent for file in (settings.trips, settings.network) if file)]
    known += [Path(tempfile.gettempdir()), Path.home()]
    # These may hold spaces, at which the pattern would stop.
    for folder in sorted((str(folder) for folder in known if folder and folder.name), key=len, reverse=True):
        text = text.replace(folder, "/folder")
    return _FOLDERS.sub("", text)


def _heading(machine: dict[str, Any], command: str, settings: Settings) -> str:
    memory = f", {show(machine['memory_bytes'], 'B')}" if machine["memory_bytes"] else ""
    load = "" if machine["load_at_start"] is None else f" Load average at the start: {machine['load_at_start']}."
    lines = [
        f"Command: {command}, on {machine['date']}.{load}",
        f"Hardware: {machine['processor']}, {machine['cores']} cores{memory}, {machine['gpu'] or 'no GPU used'}; "
        f"{machine['system']}.",
        "Threads: " + ", ".join(f"{name} {count}" for name, count in machine["threads"].items()) + ".",
        "Versions: " + ", ".join(f"{name} {version}" for name, version in machine["versions"].items()) + ".",
        f"Times are medians of up to {settings.repeats} runs after a warm-up. Repeats stop at three once they have "
        f"taken {PATIENCE:g} s, and a run of over {VERY_LONG_RUN:g} s is not repeated. results.json lists every run.",
    ]
    return "# Benchmark results\n\n" + "".join(f"- {_escape(line)}\n" for line in lines)


def _table_markdown(table: dict[str, Any]) -> str:
    headings = list(dict.fromkeys(heading for row in table["rows"] for heading in row))
    footnotes: dict[str, str] = {}

    def text(cell: dict[str, Any]) -> str:
        shown = cell.get("status") or show(cell["value"], cell.get("unit", ""))
        if "note" in cell:
            shown += " " + footnotes.setdefault(cell["note"], str(len(footnotes) + 1).translate(_RAISED))
        return _escape(shown)

    def is_text(heading: str) -> bool:
        return all(isinstance(row[heading]["value"], str) for row in table["rows"] if heading in row)

    grid = [list(map(_escape, headings)), ["---" if is_text(heading) else "--:" for heading in headings]]
    grid += [[text(row.get(heading, {"value": None})) for heading in headings] for row in table["rows"]]
    blocks = [
        f"### {_escape(table['title'])}",
        "\n".join(f"| {' | '.join(cells)} |" for cells in grid) if headings else "",
        " ".join(f"{mark} {_escape(note.rstrip('.'))}." for note, mark in footnotes.items()),
        " ".join(map(_escape, table["notes"])),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _escape(text: str) -> str:
    return re.sub(r"[\\|<>*`\[\]&]|(?<!\w)_|_(?!\w)", r"\\\g<0>", " ".join(text.split()))


def _csv_rows(whole: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """One row for each cell, after those that describe the machine."""
    facts = {"command": whole["command"], "device": whole["device"], **whole["machine"]}
    for name, fact in facts.items():
        for column, value in fact.items() if isinstance(fact, dict) else [("", fact)]:
            yield {"section": "machine", "row": name, "column": column, **_csv_value(value)}
    for section in whole["sections"]:
        for table in section["tables"]:
            for row in table["rows"]:
                (_, label), *cells = row.items()
                place = {"section": section["name"], "table": table["name"], "row": str(label["value"])}
                for heading, cell in cells:
                    runs = cell.get("runs")
                    spread = {"runs": len(runs), "fastest": min(runs), "slowest": max(runs)} if runs else {}
                    parts = cell["value"] if isinstance(cell["value"], dict) else {"": cell["value"]}
                    for kind, value in parts.items():
                        column = f"{heading}, {kind}" if kind else heading
                        yield place | {"column": column, "status": "ok"} | cell | _csv_value(value) | spread


def _csv_value(value: Any) -> dict[str, Any]:
    return {"value": None, "text": value} if isinstance(value, str) else {"value": value}
