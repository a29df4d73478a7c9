"""The cells of a delimited file, in chunks, with text as categories so that each label is handled once."""

import io
import re
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from pandas.api.types import union_categoricals

from spmort.errors import DataError

_CHUNK_CELLS = 1_000_000
_MISSING = ("", "NA", "Suppressed", ".", "..", ":")


@dataclass(frozen=True)
class Plan:
    """How to parse rows of up to `room` cells under a header of `width`.

    Columns of `fractions` come out as numbers. Those of `whole` numbers come out as text like the rest,
    but are quicker to parse as integers.
    """

    delimiter: str
    width: int
    room: int
    whole: frozenset[int] = frozenset()
    fractions: frozenset[int] = frozenset()
    decimal: str | None = None


def parsed(content: bytes, offset: int, plan: Plan, name: str, first_row: int) -> pd.DataFrame:
    """The rows from byte `offset` on, numbered from `first_row`."""
    while True:
        try:
            chunks = _chunks(content, offset, plan)
        except pd.errors.EmptyDataError:
            chunks = []
        except pd.errors.ParserError as error:
            longer = re.search(r"saw (\d+)", str(error))
            if longer is None or not plan.room < int(longer[1]) <= 10 * plan.width + 100:
                at = re.search(r"(?:row|line) (\d+)", str(error))
                place = f"{name}, near row {int(at[1]) + first_row}" if at else name
                raise DataError(f"{place}: a quote is never closed, or the row is garbled. Correct it.") from error
            plan = replace(plan, room=int(longer[1]) + 2)
            continue
        if not isinstance(chunks, Plan):
            break
        plan = chunks
    columns = {}
    for position, parts in enumerate(zip(*chunks, strict=True)):
        textual = isinstance(parts[0], pd.Categorical)
        columns[position] = union_categoricals(parts) if textual else pd.concat(parts).array
    body = pd.DataFrame(columns, columns=range(plan.room), copy=False)
    return body.set_axis(range(first_row, first_row + len(body)))


def _chunks(content: bytes, offset: int, plan: Plan) -> list[list[Any]] | Plan:
    """The columns of each chunk, or a better plan if a column was not whole after all."""
    (stream := io.BytesIO(content)).seek(offset)
    inferred, chunks = plan.whole | plan.fractions, []
    with pd.read_csv(
        stream,
        sep=r"\s+" if plan.delimiter == " " else plan.delimiter,
        names=range(plan.room),
        header=None,
        index_col=False,
        # Asking for categories would turn codes such as 007 into numbers, in some versions of pandas.
        dtype={position: object for position in range(plan.width) if position not in inferred},
        keep_default_na=False,
        na_values=dict.fromkeys(plan.fractions, _MISSING) | dict.fromkeys(range(plan.width, plan.room), ("",)),
        decimal=plan.decimal if plan.fractions and plan.decimal else ".",
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
        chunksize=max(_CHUNK_CELLS // plan.room, 10),
    ) as reader:
        for chunk in reader:
            # As a float, 1.200 has lost the sign that its point may separate thousands.
            if broken := {position for position in plan.whole if chunk[position].dtype.kind == "f"}:
                return replace(plan, whole=plan.whole - broken)
            if len(chunk):
                chunks.append([c if p in plan.fractions or p >= plan.width else _labels(c) for p, c in chunk.items()])
    return chunks


def _labels(column: pd.Series) -> pd.Categorical:
    codes, labels = pd.factorize(column.to_numpy())
    return pd.Categorical.from_codes(codes, pd.Index(list(map(str, labels.tolist())), dtype=object), validate=False)
