"""Values as JSON and arrays. Whatever is not plain JSON becomes an object with one key, which names its kind."""

import datetime as dt
import json
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from spmort.errors import warn
from spmort.extras import require

Arrays = dict[str, np.ndarray]


class Tagged(NamedTuple):
    """Content under the name of its kind."""

    kind: str
    content: Any


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


def _csr(data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    matrix = sparse.csr_array((data, indices, indptr), shape=shape)
    matrix.check_format()
    return matrix


# For each kind: its type, its parts, and how to make it from them. A subclass comes before its base.
_KINDS: dict[str, tuple[type, Callable[[Any], list[Any]], Callable[..., Any]]] = {
    "csr": (sparse.csr_array, lambda v: [v.data, v.indices, v.indptr, v.shape], _csr),
    "tuple": (tuple, list, lambda *items: items),
    "NA": (type(pd.NA), lambda _: [], lambda: pd.NA),
    "NaT": (type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "period": (pd.Period, lambda v: [v.ordinal, v.freqstr], lambda n, freq: pd.Period(ordinal=n, freq=freq)),
    "timestamp": (dt.datetime, lambda v: [v.isoformat(), v.tzinfo and str(v.tzinfo)], _timestamp),
    "duration": (dt.timedelta, lambda v: [pd.Timedelta(v).isoformat()], pd.Timedelta),
    "date": (dt.date, lambda v: [v.isoformat()], dt.date.fromisoformat),
    "time": (dt.time, lambda v: [v.isoformat()], dt.time.fromisoformat),
    "decimal": (Decimal, lambda v: [str(v)], Decimal),
    "complex": (complex, lambda v: [v.real, v.imag], complex),
    "bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
}


def encode(value: Any, arrays: Arrays) -> Any:
    """JSON for `value`. Its arrays are added to `arrays`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": {key: encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[name := f"{len(arrays)}.npy"] = value
        return {"array": name}
    if isinstance(value, pd.DataFrame):
        value = Tagged("table", [_storable(value.index), *(_storable(column) for _, column in value.items())])
    elif isinstance(value, pd.Index | pd.Series):
        value = _column(value)
    if isinstance(value, Tagged):
        return {value.kind: encode(value.content, arrays)}
    for kind, (of_type, parts, _) in _KINDS.items():
        if isinstance(value, of_type):
            return {kind: encode(parts(value), arrays)}
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _column(column: pd.Index | pd.Series) -> Tagged:
    name, dtype, array = column.name, column.dtype, column.array
    if dtype.name == "geometry":
        shapes = [None if shape is None else shape.wkb_hex for shape in array]
        return Tagged("shapes", [column.index, shapes, array.crs and array.crs.to_wkt(), name])
    if isinstance(dtype, pd.CategoricalDtype):
        return Tagged("categorical", [name, array.codes, dtype.categories, dtype.ordered])
    if isinstance(dtype, pd.SparseDtype):
        return Tagged("sparse", [pd.Series(array.to_dense(), dtype=dtype.subtype, name=name), dtype.fill_value])
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow

        table, sink = pyarrow.table({"values": pyarrow.array(array)}), pyarrow.BufferOutputStream()
        with pyarrow.ipc.new_stream(sink, table.schema) as stream:
            stream.write_table(table)
        return Tagged("arrow", [name, np.frombuffer(sink.getvalue(), np.uint8)])
    plain = isinstance(dtype, np.dtype) and not dtype.hasobject
    kind = f"string[{dtype.storage}]" if str(dtype) == "string" else str(dtype)
    return Tagged("column", [name, kind, column.to_numpy() if plain else column.tolist()])


def _storable(column: pd.Index | pd.Series) -> pd.Index | pd.Series:
    """The column if it is seen to come back from the file as it is, and otherwise its text."""
    arrays: Arrays = {}
    with suppress(TypeError, ValueError, LookupError, OverflowError):
        back = decode(json.loads(json.dumps(encode(column, arrays))), arrays)
        if column.dtype.name == "geometry" or back.equals(pd.Series(column.array, dtype=column.dtype)):
            return column
    warn(f"The areas' column {column.name!r} is saved as text. To keep its values, give it a dtype of pandas's own.")
    return pd.Series([str(value) for value in column], dtype=object, name=str(column.name))


def decode(value: Any, arrays: Arrays) -> Any:
    """The inverse of `encode`. A kind that is not known here stays `Tagged`."""
    if isinstance(value, list):
        return [decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "dict":
        return {name: decode(item, arrays) for name, item in content.items()}
    match kind, decode(content, arrays):
        case "float", text:
            return float(text)
        case "array", name:
            return arrays[name]
        case "table", [labels, *columns]:
            frame = pd.DataFrame({n: c.set_axis(labels.index) for n, c in enumerate(columns)}, labels.index)
            return frame.set_axis(_index(labels)).set_axis([column.name for column in columns], axis=1)
        case "column", [name, dtype, values]:
            dtype = "string" if dtype == "string[pyarrow]" and not find_spec("pyarrow") else dtype
            if isinstance(dtype, str) and dtype.endswith("[pyarrow]"):
                require("pyarrow", extra="parquet", purpose="A fit saved with Arrow columns")
            return pd.Series(values, dtype=dtype, name=name)
        case "categorical", [name, codes, categories, ordered]:
            return pd.Series(pd.Categorical.from_codes(codes, _index(categories), ordered), name=name)
        case "sparse", [dense, fill]:
            return dense.astype(pd.SparseDtype(dense.dtype, fill))
        case "arrow", [name, stream]:
            pyarrow = require("pyarrow", extra="parquet", purpose="A fit saved with Arrow columns")
            return pd.Series(pd.arrays.ArrowExtensionArray(pyarrow.ipc.open_stream(stream).read_all()[0]), name=name)
        case "shapes", [labels, shapes, crs, *name]:
            geopandas = require("geopandas", extra="geo", purpose="A fit saved with boundaries")
            return geopandas.GeoSeries.from_wkb(shapes, index=_index(labels), crs=crs).rename(*name or [None])
        case _, parts:
            return _KINDS[kind][2](*parts) if kind in _KINDS else Tagged(kind, parts)


def _index(labels: pd.Series) -> pd.Index:
    return pd.Index(labels, dtype=labels.dtype, tupleize_cols=False)
