"""Write report.html, one file that holds all it needs, whole or not at all."""

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path

import jinja2
import numpy as np
from markupsafe import Markup

from hon_gpu import __version__
from hon_gpu.report.map_data import pack_map
from hon_gpu.report.page import Page
from hon_gpu.report.words import counted
from hon_gpu.support.files import PathLike, atomic_file

_FOLDER = Path(__file__).parent
_STYLES = ("report", "map")
# They are joined into one module, in this order.
_SCRIPTS = (
    "scene",
    "painter",
    "viewport",
    "gestures",
    "zones",
    "overlay",
    "controls",
    "junction",
    "details",
    "finding",
    "main",
)


def write_page(page: Page, path: PathLike) -> None:
    with atomic_file(path) as partial:
        partial.write_bytes(_render(page))


def _render(page: Page) -> bytes:
    style, script = _joined(_STYLES, "css"), _joined(_SCRIPTS, "js")
    # The browser itself then refuses any request, and any script but this one.
    policy = (
        f"default-src 'none'; script-src {_fingerprint(script)}; style-src {_fingerprint(style)}; img-src data:; "
        "base-uri 'none'; form-action 'none'"
    )
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    layers = {note.layer for note in page.notes if note.layer is not None}
    by_layer = {layer: [note.text for note in page.notes if note.layer == layer] for layer in sorted(layers)}
    content = page.map()
    text = templates.get_template("page.html").render(
        page=page,
        scene=page.scene,
        words=page.words,
        undrawn=_undrawn(page),
        version=__version__,
        policy=Markup(policy),
        style=Markup(style),
        script=Markup(script),
        map_data=Markup(pack_map(page.scene, page.words, content, by_layer)),
        map=content,
        figures=page.figures(),
    )
    return text.encode("utf-8", "backslashreplace")  # A file's name may hold bytes that are no text.


def _joined(names: Sequence[str], ending: str) -> str:
    return "\n".join((_FOLDER / "static" / f"{name}.{ending}").read_text(encoding="utf-8") for name in names)


def _fingerprint(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _undrawn(page: Page) -> str:
    unknown = np.isnan(page.scene.xy[:, 0])
    count = int((unknown[page.scene.tail] | unknown[page.scene.head]).sum())
    return counted(count, page.words.line) if count else ""
