"""A sheet of an Excel or OpenDocument workbook, as the text that saving it with tabs would give."""

import csv
import io
import warnings
from datetime import timedelta
from pathlib import Path
from typing import Any

from hon_gpu.errors import InputError, LimitError
from hon_gpu.support.checks import import_extra

_EXACT = 1e15
"""A spreadsheet keeps 15 digits of a number."""


def sheet_as_text(path: Path, name: str, sheet: str | None) -> tuple[bytes, str, list[str]]:
    """The named sheet or else the fullest visible one, its name, and the names of the others that hold cells."""
    calamine = import_extra("python_calamine", "excel", f"reading {name}, unless it is saved as CSV,")
    try:
        # Given a path, calamine would go by its extension.
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        tables = [entry for entry in book.sheets_metadata if entry.typ == calamine.SheetTypeEnum.WorkSheet]
        visible = [entry.name for entry in tables if entry.visible == calamine.SheetVisibleEnum.Visible]
        titles = visible if sheet is None else [entry.name for entry in tables if entry.name == sheet]
        if not titles and sheet is not None:
            raise InputError(f"{name} has no sheet {sheet!r} (sheet=); it has {', '.join(map(repr, visible))}")
        with warnings.catch_warnings():
            # Merged ranges are never read, so either default will do.
            warnings.filterwarnings("ignore", "The default load_merged_cells")
            sheets = [cells for cells in map(book.get_sheet_by_name, titles) if cells.start is not None]
        if not sheets:
            raise InputError(f"{name} is empty; check that the program which wrote it has finished")
        chosen = max(sheets, key=lambda cells: cells.height * cells.width)
        text = io.StringIO("\n" * (chosen.start or (0,))[0])
        text.seek(0, io.SEEK_END)
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        writer.writerows(map(_written, row) for row in chosen.to_python())
    except MemoryError as error:
        raise LimitError(f"{name} needs more memory than there is; save the sheet as CSV") from error
    except BaseException as error:
        # The class of a panic in Rust cannot be imported, and is no Exception.
        if not isinstance(error, calamine.CalamineError | OSError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{name} is a damaged or locked workbook, or another kind of document ({error!s:.100}); open it, and save "
            "the sheet as CSV"
        ) from error
    others = [cells.name for cells in sheets if cells is not chosen]
    return text.getvalue().encode(errors="replace"), chosen.name, others


def _written(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value) if abs(value) < _EXACT else f"{value:.14E}"
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60):02}:{int(minutes % 60):02}:{seconds:06.3f}".removesuffix(".000")
    return value
