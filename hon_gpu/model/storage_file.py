"""A saved file: a JSON header and plain arrays under one checksum, holding typed values. See docs/saved-models.md."""

import hashlib
import json
import os
import re
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hon_gpu import __version__
from hon_gpu.errors import InputError
from hon_gpu.support.files import PathLike, atomic_file
from hon_gpu.support.log import log
from hon_gpu.support.typed_json import DamageError as DamageError
from hon_gpu.support.typed_json import decode_ids as decode_ids
from hon_gpu.support.typed_json import encode_ids as encode_ids
from hon_gpu.support.typed_json import entry as entry
from hon_gpu.support.typed_json import require as require

MAGIC = b"\x89HON\r\n\x1a\n"
VERSION = 3

_START = struct.Struct("<8sQQQ")
"""The magic bytes, the version, the size of the file and the size of the header."""
_CHECKSUM_BYTES = 32
_TYPES = {name: np.dtype("<" + name) for name in ("u1", "u2", "u4", "u8", "i8", "f8")}

_NUMBER_TYPE = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)")
_OTHER_TYPE = re.compile(
    r"str|string|boolean|U?Int(8|16|32|64)|Float(32|64)|(datetime|timedelta)64\[[mun]?s(, [\w/+:-]+)?\]"
    r"|(bool|u?int(8|16|32|64)|float|double|large_string)\[pyarrow\]"
)

Arrays = dict[str, NDArray[Any]]
T = TypeVar("T")


def optional_entry(record: dict[str, Any], name: str, kind: type[T]) -> T | None:
    require(name in record, f"{name!r} is missing")
    return None if record[name] is None else entry(record, name, kind)


def numbers(arrays: Arrays, name: str, length: int | None = None) -> NDArray[np.float64]:
    return _array(arrays, name, length).astype(np.float64)


def indices(arrays: Arrays, name: str, below: int, length: int | None = None) -> NDArray[np.int64]:
    values = _array(arrays, name, length)
    require(values.dtype.kind == "u" and (not len(values) or int(values.max()) < below), f"{name} is out of range")
    return values.astype(np.int64)


def is_saved_model(path: PathLike) -> bool:
    """Whether `path` is a file that starts as a saved model does."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as stream:
            return stream.read(len(MAGIC)) == MAGIC
    except (OSError, ValueError):
        return False


def write_file(path: PathLike, header: Mapping[str, Any], arrays: Arrays) -> None:
    _check_path(path)
    narrow = {name: _narrowest(values) for name, values in arrays.items()}
    listing = [{"name": name, "type": values.dtype.str[1:], "length": len(values)} for name, values in narrow.items()]
    whole = {"written_by": f"hon-gpu {__version__}", **header, "arrays": listing}
    text = json.dumps(whole, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    blocks = [memoryview(text.encode("utf-8", "surrogatepass")), *(values.data for values in narrow.values())]
    size = _START.size + sum(block.nbytes for block in blocks) + _CHECKSUM_BYTES
    checksum = hashlib.sha256()
    with atomic_file(path) as partial, partial.open("wb") as stream:
        for block in (memoryview(_START.pack(MAGIC, VERSION, size, blocks[0].nbytes)), *blocks):
            checksum.update(block)
            stream.write(block)
        stream.write(checksum.digest())


@contextmanager
def reading(path: PathLike) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """Yield the header and the arrays. Damage that the block finds becomes an InputError that names the file."""
    _check_path(path)
    try:
        # A damaged number may overflow a sum; the check of that sum then fails.
        with np.errstate(all="ignore"):
            yield read_file(path)
    except DamageError as error:
        raise InputError(f"{path} is damaged: {error}; copy or save the model again") from error


def read_file(path: PathLike) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays. Nothing is compressed, so no size can pass that of the file."""
    content = _checked_content(Path(path))
    offset = _START.size + _START.unpack_from(content)[3]
    require(offset <= len(content), "its header is longer than the file")
    try:
        header = json.loads(str(content[_START.size : offset], "utf-8", "surrogatepass"))
    except (ValueError, RecursionError) as error:
        raise DamageError("its header is not JSON") from error
    arrays: Arrays = {}
    for listed in entry(header, "arrays", list):
        name, kind, length = entry(listed, "name", str), entry(listed, "type", str), entry(listed, "length", int)
        require(kind in _TYPES and name not in arrays, "an array has an unknown type, or is listed twice")
        require(0 <= length * _TYPES[kind].itemsize <= len(content) - offset, "an array is longer than the file")
        arrays[name] = np.frombuffer(content, _TYPES[kind], length, offset)
        offset += arrays[name].nbytes
    require(offset == len(content), "its arrays do not fill the file")
    return header, arrays


def pack_table(table: pd.DataFrame, name: str, arrays: Arrays) -> dict[str, Any]:
    """Every column with its name and type, but not the index. Numbers go to `arrays`, as `name.0`, `name.1`, ..."""
    columns = [_pack_column(column, f"{name}.{place}", arrays) for place, (_, column) in enumerate(table.items())]
    return {"names": encode_ids(table.columns.tolist()), "columns": columns}


def unpack_table(record: dict[str, Any], name: str, arrays: Arrays) -> pd.DataFrame:
    names, packed = decode_ids(entry(record, "names", list)), entry(record, "columns", list)
    columns = [_unpack_column(column, f"{name}.{place}", arrays) for place, column in enumerate(packed)]
    require(len(set(names)) == len(names) == len(columns), f"the columns of its {name} are not named one by one")
    require(len(set(map(len, columns))) == 1, f"the columns of its {name} differ in length")
    return pd.DataFrame(dict(enumerate(columns))).set_axis(pd.Index(names, tupleize_cols=False), axis=1)


def object_column(values: list[Any]) -> pd.Series:
    return pd.Series(np.fromiter(values, dtype=object, count=len(values)), dtype=object)


def _pack_column(column: pd.Series, name: str, arrays: Arrays) -> dict[str, Any]:
    kind = str(column.dtype)
    if _NUMBER_TYPE.fullmatch(kind):
        arrays[name] = column.to_numpy()
        return {"type": kind}
    if kind == "category":
        arrays[name] = column.cat.codes.to_numpy().astype(np.int64) + 1
        categories = _pack_column(pd.Series(column.cat.categories), f"{name}.categories", arrays)
        return {"type": kind, "categories": categories, "ordered": bool(column.cat.ordered)}
    values = column.astype(object).where(column.notna(), None).tolist()
    try:
        return {"type": kind if _OTHER_TYPE.fullmatch(kind) else "object", "values": encode_ids(values, cells=True)}
    except InputError:
        log.warning("The column %r holds objects that a saved file cannot, so it is saved as text", column.name)
        return {"type": "object", "values": [None if value is None else str(value) for value in values]}


def _unpack_column(record: Any, name: str, arrays: Arrays) -> pd.Series:
    kind = entry(record, "type", str)
    try:
        if _NUMBER_TYPE.fullmatch(kind):
            return pd.Series(_array(arrays, name, None).astype(kind))
        if kind == "category":
            categories = _unpack_column(entry(record, "categories", dict), f"{name}.categories", arrays)
            codes = indices(arrays, name, len(categories) + 1) - 1
            return pd.Series(pd.Categorical.from_codes(codes, pd.Index(categories), entry(record, "ordered", bool)))
        require(kind == "object" or _OTHER_TYPE.fullmatch(kind), f"a column of {name} has an unknown type")
        cells = object_column(decode_ids(entry(record, "values", list), cells=True))
        if kind.startswith("datetime") and "," in kind:
            cells = pd.to_datetime(cells, utc=True)
        return cells if kind == "object" else cells.astype(kind).where(cells.notna())
    except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
        raise DamageError(f"a column of {name} does not fit its type") from error


def _check_path(path: Any) -> None:
    if not isinstance(path, str | os.PathLike) or not isinstance(name := os.fspath(path), str):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}")
    if not name or "\0" in name:
        raise InputError(f"path must be the name of a file, not {name!r}")


def _checked_content(path: Path) -> memoryview:
    """The file without its checksum."""
    try:
        if not path.is_file():
            reason = "it is a folder" if path.is_dir() else "it is no plain file" if path.exists() else "no such file"
            raise InputError(f"cannot read {path}: {reason}")
        with path.open("rb") as stream:
            _check_start(path, stream.read(_START.size), os.fstat(stream.fileno()).st_size)
            stream.seek(0)
            content = memoryview(stream.read())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    body = content[:-_CHECKSUM_BYTES]
    require(hashlib.sha256(body).digest() == content[-_CHECKSUM_BYTES:], "its checksum is wrong")
    return body


def _check_start(path: Path, start: bytes, actual_size: int) -> None:
    if not start or not MAGIC.startswith(start[: len(MAGIC)]):
        reason = "" if start else " (it is empty)"
        raise InputError(f"{path} is not a saved model{reason}; make one with `hon-gpu fit` or model.save")
    if len(start) < _START.size:
        raise InputError(f"{path} is cut off after {actual_size} bytes; copy or save it again")
    _, version, size, _ = _START.unpack(start)
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, but this release reads up to version {VERSION}: "
            "it was saved by a newer hon-gpu (upgrade to open it), or is damaged"
        )
    if actual_size < size:
        raise InputError(f"{path} is cut off: it has {actual_size:,} of {size:,} bytes; copy or save it again")
    require(version >= 1, "its format version is 0")
    require(actual_size == size >= _START.size + _CHECKSUM_BYTES, "it is longer than it says")


def _array(arrays: Arrays, name: str, length: int | None) -> NDArray[Any]:
    require(name in arrays, f"the array {name} is missing")
    require(length in (None, len(arrays[name])), f"the array {name} has the wrong length")
    return arrays[name]


def _narrowest(values: NDArray[Any]) -> NDArray[Any]:
    """The same numbers in the smallest type that holds them exactly."""
    largest = values.max(initial=0)
    if values.dtype.kind == "f":
        whole = float(largest) <= 2**53 and not np.signbit(values).any() and (values == np.floor(values)).all()
    else:
        whole = values.min(initial=0) >= 0
    kind = f"u{np.min_scalar_type(int(largest)).itemsize}" if whole else f"{values.dtype.kind}8"
    return np.ascontiguousarray(values, dtype=_TYPES[kind])
