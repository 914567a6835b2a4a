"""Describe what the docs let programs rely on. `python -m tests.surface` records it, once a release is made."""

import inspect
import json
import re
import tempfile
from pathlib import Path

import pandas as pd
import typer

import hon_gpu as hon
from hon_gpu.cli.app import app

RECORD = Path(__file__).with_name("released_surface.json")
ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "docs/examples/data"
DESCRIBING = ("type", "columns", "index", "attrs")


def parameters(function):
    """Each parameter's position (None if it is keyword-only) and default."""
    return {
        name: {
            "position": None if one.kind is one.KEYWORD_ONLY else place,
            "default": "required" if one.default is one.empty else repr(one.default),
        }
        for place, (name, one) in enumerate(inspect.signature(function).parameters.items())
        if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
    }


def functions():
    found = {name: getattr(hon, name) for name in hon.__all__ if inspect.isfunction(getattr(hon, name))}
    found |= {f"plot.{name}": getattr(hon.plot, name) for name in hon.plot.__all__}
    return {name: parameters(function) for name, function in (found | {"Network": hon.Network}).items()}


def describe(value):
    if isinstance(value, pd.DataFrame):
        return {"type": "DataFrame", "columns": list(value.columns), "index": list(value.index.names)}
    if isinstance(value, pd.Series):
        return {"type": "Series", "index": list(value.index.names), "attrs": list(value.attrs)}
    return parameters(value) if inspect.ismethod(value) else {"type": type(value).__name__}


def results():
    network = hon.read_network(EXAMPLE / "network.xml")
    paths = hon.read_paths(EXAMPLE / "output_events.xml", network=network)
    model, demand = hon.fit(paths, max_order=2, device="cpu"), paths.demand()
    link = next(iter(paths))[:2]
    objects = {
        "Network": network,
        "Paths": paths,
        "account": paths.account,
        "MultiOrderModel": model,
        "Layer": model.layer(2),
        "OrderChoice": hon.select_order(model),
        "Score": hon.score(model, paths),
        "Comparison": hon.compare(hon.pagerank(model), paths.visits()),
        "Flows": hon.flows(model, demand, closed=[link]),
    }
    tables = {
        "betweenness": hon.betweenness(model),
        "link_betweenness": hon.link_betweenness(model),
        "pagerank": hon.pagerank(model),
        "predict": hon.predict(model, paths),
        "posterior": hon.posterior(model, paths),
        "demand": demand,
        "read_demand": hon.read_demand(demand),
        "statistics": network.statistics().to_frame().T,
        "select_link": hon.select_link(model, demand, link),
        "rank_closures": hon.rank_closures(model, demand),
    }
    found = {name: describe(table) for name, table in tables.items()}
    for name, one in objects.items():
        found[name] = {key: describe(getattr(one, key)) for key in dir(one) if not key.startswith("_")}
    found["Layer.to_pyg"], found["Paths.to_pyg"] = (sorted(one.to_pyg().keys()) for one in (model.layer(2), paths))
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: [flag for one in command.params for flag in (*one.opts, *one.secondary_opts) if flag.startswith("-")]
        for name, command in commands.items()
    }


def keys(value):
    return {key: keys(item) for key, item in value.items()} if isinstance(value, dict) else {}


def files():
    inputs = [str(EXAMPLE / "output_events.xml"), "--network", str(EXAMPLE / "network.xml"), "--max-order", "2"]
    link = ",".join(next(iter(hon.read_paths(inputs[0], network=inputs[2])))[:2])
    extras = {"analyze": [], "flows": ["--close", link, "--select-link", link, "--rank-closures", "2"]}
    found = {}
    for command, options in extras.items():
        with tempfile.TemporaryDirectory() as folder:
            app([command, *inputs, *options, "--device", "cpu", "--out", folder], standalone_mode=False)
            found[command] = {file.name: {} for file in Path(folder).iterdir()}
            found[command] |= {file.name: list(pd.read_csv(file).columns) for file in Path(folder).glob("*.csv")}
            summary = keys(json.loads(Path(folder, "summary.json").read_text(encoding="utf-8")))
            # These are tallies, whose keys depend on the data.
            summary |= {"account": {}} if command == "flows" else {"read": dict.fromkeys(summary["read"], keys(None))}
            found[command]["summary.json"] = summary
    return found


def documented(value, words):
    """Without the names that no page shows. A key such as "type" describes a name, and is none."""
    if isinstance(value, list):
        return [name for name in value if name is None or is_shown(name, words)]
    if not isinstance(value, dict) or "default" in value:
        return value
    return {key: documented(item, words) for key, item in value.items() if key in DESCRIBING or is_shown(key, words)}


def is_shown(name, words):
    return set(re.findall(r"[\w-]+", str(name))) <= words


PARTS = {"names": lambda: list(hon.__all__), "functions": functions, "results": results, "flags": flags, "files": files}

if __name__ == "__main__":
    pages = (page.read_text(encoding="utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    words, lines = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`+([^`]+)`+", " ".join(pages))))), []
    for part, find in PARTS.items():
        found = documented(find(), words)
        if isinstance(found, dict):
            rows = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in found.items())
        lines.append(f'"{part}": ' + (f"{{\n{rows}\n}}" if isinstance(found, dict) else json.dumps(found)))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
