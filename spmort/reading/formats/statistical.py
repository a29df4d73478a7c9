"""The files of statistical programs: Stata, R and PC-Axis."""

import io
import re
import warnings
from math import prod
from typing import Any

import pandas as pd

from spmort.errors import DataError, SpmortError, listing
from spmort.extras import require
from spmort.reading.formats.delimited import as_utf8
from spmort.reading.hints import Hints
from spmort.reading.labels.cells import text_of
from spmort.reading.table import Table


def is_stata(content: bytes) -> bool:
    """Whether a file starts as Stata's do: with a tag or, before Stata 13, a version and a byte order."""
    return bool(re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", content))


def is_r(content: bytes) -> bool:
    """Whether a file, unpacked, starts as R's rds and rda do."""
    return bool(re.match(rb"RD[XA][23]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n", content))


def is_pc_axis(content: bytes) -> bool:
    """Whether a file starts with one of PC-Axis's keywords."""
    return bool(re.match(rb"(?:\xef\xbb\xbf)?\s*(?:CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|MATRIX|DECIMALS)=", content))


def read_stata(content: bytes, name: str) -> pd.DataFrame:
    """The table in a dta file, with each value label in place of its number."""
    try:
        return pd.read_stata(io.BytesIO(content), order_categoricals=False)
    except Exception as error:  # pandas lets the errors of struct and NumPy through
        raise DataError(f"Cannot read {name} as a Stata file: {error}. Export it as CSV.") from error


def read_r(content: bytes, name: str, source: str, hints: Hints) -> pd.DataFrame:
    """The data frame in an rds file, or the only one or the chosen one in an rda file."""
    rdata = require("rdata", extra="r", purpose="Reading R's files")
    classes = {"Date": _r_dates, "POSIXct": _r_times, "haven_labelled": _r_labelled}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")  # a tibble is read as the data frame that it is
            parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
            found = rdata.conversion.convert(parsed, constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **classes})
    except Exception as error:  # rdata has no error of its own
        raise DataError(f"Cannot read {name} as R data: {error!r}. Export it with write.csv.") from error
    objects = found if isinstance(found, dict) else {source: found}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise DataError(f"{name} holds no data frame. Convert it with as.data.frame, and save it again.")
    wanted = hints.sheets.get(source) or (list(frames) if len(frames) == 1 else [source])
    if len(wanted) > 1 or wanted[0] not in frames:
        raise DataError(
            f"{name} holds the data frames {listing(frames, 12)}. Choose one with sheet={{{source!r}: NAME}} "
            f"(--sheet {source}=NAME)."
        )
    return frames[wanted[0]]


def _r_dates(days: Any, _: Any) -> Any:
    return pd.to_datetime(pd.Series(days, dtype="Float64").astype(float), unit="D").array


def _r_times(seconds: Any, attributes: Any) -> Any:
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None).array


def _r_labelled(codes: Any, attributes: Any) -> Any:
    """A column that came to R from Stata or SPSS, with each value label in place of its number."""
    if (labels := attributes.get("labels")) is None:
        return codes
    book = dict(zip(labels.values.tolist(), labels.coords[labels.dims[0]].values.tolist(), strict=True))
    return pd.Series(codes, dtype=object).map(lambda code: book.get(code, code)).array


def read_pc_axis(content: bytes, name: str, hints: Hints) -> Table:
    """The cube in a px file, in its default language, as one row for each cell."""
    px = require("pyaxis.metadata_processing", extra="px", purpose="Reading PC-Axis")
    declared = re.search(rb'CODEPAGE="([\w-]+)"', content[:4096])
    encoding = hints.encoding or (declared[1].decode() if declared and not _is_utf8(content) else None)
    try:
        elements, data = px.metadata_extract(as_utf8(content, name, encoding).decode())
        keywords = px.metadata_split_to_dict(elements)
        variables = [*keywords.get("STUB", []), *keywords.get("HEADING", [])]
        labels = [keywords[f"VALUES({variable})"] for variable in variables]
    except SpmortError:
        raise
    except (ValueError, KeyError) as error:
        raise DataError(f"Cannot read {name} as PC-Axis: {error!r}. Export it again, or as CSV.") from error
    cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^\s,]+', data)]
    if len(cells) != (size := prod(map(len, labels))) or not labels:
        raise DataError(
            f"{name} has {len(cells):,} values where its labels make {size:,} cells: it is cut short, or is of the "
            "sparse kind. Export it again, or as CSV."
        )
    grid = pd.MultiIndex.from_product([range(len(levels)) for levels in labels])
    columns = [pd.Series(levels, dtype=object).array[grid.codes[at]] for at, levels in enumerate(labels)]
    # Places that share a name have codes of their own, and boundaries are keyed by those.
    for at, variable in enumerate(list(variables)):
        if hints.role(variable) == "area" and len(codes := keywords.get(f"CODES({variable})", [])) == len(labels[at]):
            variables.append(f"{variable} code")
            columns.append(pd.Series(codes, dtype=object).array[grid.codes[at]])
    units = " ".join(keywords.get("UNITS", []))
    body = pd.DataFrame(dict(enumerate([*columns, cells, units])), index=range(1, size + 1), dtype=object)
    caption = tuple(text_of(" ".join(keywords.get(keyword, []))) for keyword in ("TITLE", "CONTENTS", "REFPERIOD"))
    header: list[tuple[str, ...]] = [(text_of(variable),) for variable in (*variables, "value", "unit")]
    return Table(name, header, body, decimal=".", caption=caption)


def _is_utf8(content: bytes) -> bool:
    """Whether the bytes are valid UTF-8. Files that are converted to it often still declare their old code page."""
    return content.decode(errors="replace").encode() == content
