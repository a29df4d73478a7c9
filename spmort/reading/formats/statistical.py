"""The files of Stata and R."""

import io
import re
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from spmort.data.headers import role_of
from spmort.errors import DataError, note, warn
from spmort.extras import require
from spmort.reading.labels.captions import stock_in
from spmort.reading.labels.cells import aside_as

_DAY = 86_400
_FURTHEST_EAST = (
    13.5 * 3600
)  # New Zealand's summer is 13 hours ahead of UTC, and Hawaii 14 hours short of a day behind.


def is_stata(content: bytes) -> bool:
    """Whether a file starts as Stata's do: with a tag or, before Stata 13, a version and a byte order."""
    return bool(re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", content))


def is_r(content: bytes) -> bool:
    """Whether a file, unpacked, starts as R's rds and rda do."""
    return bool(re.match(rb"RD[XA][23]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n", content))


def read_stata(content: bytes, name: str) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The table in a dta file, with each value label in place of its number; and any label that dates its people."""

    def read(**options: Any) -> pd.DataFrame:
        return pd.read_stata(io.BytesIO(content), order_categoricals=False, **options)

    try:
        stored = read(convert_dates=False, convert_categoricals=False)
        try:
            frame = read()
        except ValueError:  # Stata lets two numbers share a label, and pandas does not.
            frame = pd.concat([_labelled(read, stored[column], content) for column in stored], axis=1)
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            titles = [label for column, label in reader.variable_labels().items() if role_of(column) == "exposure"]
    except Exception as error:  # pandas lets the errors of struct and NumPy through
        raise DataError(f"Cannot read {name} as a Stata file: {error}. Export it as CSV.") from error
    # The format %ty stores the year itself, and names no day in it.
    yearly = [
        c for c in frame if frame[c].dtype.kind == "M" and (frame[c].dt.year == stored[c])[stored[c].notna()].all()
    ]
    columns = {c: stored[c] if c in yearly else _with_zeros(frame[c], stored[c]) for c in frame}
    return frame.assign(**columns), tuple(title for title in titles if stock_in(title))


def _labelled(read: Any, codes: pd.Series, content: bytes) -> pd.Series:
    """One column. A label that several numbers share is followed by the number; if that is unclear, all are numbers."""
    try:
        return read(columns=[codes.name])[codes.name]
    except ValueError:
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            books = [book for book in reader.value_labels().values() if set(codes.dropna()) <= set(book)]
    if len(books := [book for book in books if len(set(book.values())) < len(book)]) != 1:
        return codes
    shared = {label for label, n in Counter(books[0].values()).items() if n > 1 and not aside_as(label, "area")}
    return codes.map({code: f"{label} ({code})" if label in shared else label for code, label in books[0].items()})


def read_r(content: bytes, name: str) -> dict[str, pd.DataFrame]:
    """The data frames in an rda file, by name; or that in an rds file. Other objects are passed over."""
    rdata, found = require("rdata", extra="r", purpose="Reading R's files"), dict[str, Any]()
    classes = {"Date": _r_dates, "POSIXct": _r_times, "haven_labelled": _r_labelled, "integer64": _r_integer64}
    try:
        with warnings.catch_warnings():
            # A tibble is read as the data frame that it is. Our own warnings seem to come from rdata too.
            warnings.filterwarnings("ignore", "(?!R's date-times)", module="rdata")
            parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
            objects, pair = {"": parsed.object}, parsed.object
            while pair.info.type.name == "LIST":  # An rda file is a pairlist, with the objects' names as its tags.
                objects[str(rdata.conversion.convert(pair.tag))], pair = pair.value
            for key, stored in objects.items():
                if stored.info.type.name == "VEC" and (stored.info.object or not key):
                    whole = rdata.parser.RData(parsed.versions, parsed.extra, stored)
                    value = rdata.conversion.convert(
                        whole, constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **classes}
                    )
                    found |= value if isinstance(value, dict) and not key else {key: value}
    except Exception as error:  # rdata has no error of its own
        raise DataError(f"Cannot read {name} as R data: {error!r}. Export it with write.csv.") from error
    if not (frames := {str(key): value for key, value in found.items() if isinstance(value, pd.DataFrame)}):
        raise DataError(f"{name} holds no data frame. Convert it with as.data.frame, and save it again.")
    return frames


def _r_integer64(doubles: Any, _: Any) -> Any:
    """The package bit64 keeps each integer in the bits of a double, and the least of them for NA."""
    whole = np.ascontiguousarray(doubles, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(whole.copy(), whole == np.iinfo(np.int64).min)


def _r_dates(days: Any, _: Any) -> Any:
    return pd.to_datetime(pd.Series(days, dtype="Float64").astype(float), unit="D").array


def _r_times(seconds: Any, attributes: Any) -> Any:
    """Without a zone, R shows times in that of the machine, which the file does not record."""
    seconds = pd.Series(seconds, dtype="Float64").astype(float)
    times, zone = pd.to_datetime(seconds, unit="s", utc=True), str(attributes.get("tzone", [""])[0])
    of_day = (seconds % _DAY).dropna().unique()  # Summer time gives two or three.
    if not zone and 0 < len(of_day) <= 3 and of_day.any() and not (of_day % 900).any():
        (warn if ((of_day + _FURTHEST_EAST >= _DAY) & (of_day <= _DAY / 2)).any() else note)(
            "R's date-times have no time zone, and are read as midnights in that of the machine which wrote them. If "
            "they are noons, that is a day late: use as.Date."
        )
        times = (times + pd.Timedelta(seconds=_FURTHEST_EAST)).dt.floor("D")
    elif not zone and of_day.any() and times.dt.strftime("%m%d").isin(["1231", "0101"]).any():
        warn("R's date-times have no time zone, and are read as UTC, so some may be in the wrong year. Use as.Date.")
    return times.dt.tz_convert(zone or "UTC").dt.tz_localize(None).array


def _r_labelled(codes: Any, attributes: Any) -> Any:
    """A column that came to R from Stata or SPSS, with each value label in place of its number.

    SPSS declares some numbers to be missing. Those that have no label to say so are left blank.
    """
    book, stored = {}, pd.Series(codes, dtype=object)
    if (labels := attributes.get("labels")) is not None:
        book = dict(zip(labels.values.tolist(), labels.coords[labels.dims[0]].values.tolist(), strict=True))
    absent = stored.isin(list(attributes.get("na_values", ())))
    if (ends := attributes.get("na_range")) is not None:
        absent |= pd.to_numeric(stored).between(*ends)
    if not book and not absent.any():
        return codes
    return _with_zeros(stored.mask(absent & ~stored.isin(list(book))).map(lambda x: book.get(x, x)), stored).array


def _with_zeros(labelled: pd.Series, stored: pd.Series) -> pd.Series:
    """A column of counts with 0 in place of a label such as "none", which would otherwise pass for missing."""
    if labelled.dtype.kind != "O":
        return labelled
    words = [cell for cell in labelled.dropna().unique() if isinstance(cell, str)]
    if not words or len(words) > labelled.nunique() / 2 or not (zero := stored.isin([0])).any():
        return labelled
    is_none = re.fullmatch(r"none|nil|zero|no \w+", str(labelled[zero].iloc[0]), re.IGNORECASE)
    return labelled.astype(object).mask(zero, 0) if is_none else labelled
