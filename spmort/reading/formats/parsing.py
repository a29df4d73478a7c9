"""Parsing the body of a delimited file with pandas, in chunks. Text becomes categories, to save time and memory."""

import io
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spmort.errors import DataError
from spmort.reading.labels.cells import Coded
from spmort.threads import thread_count

_CHUNK_CELLS = 4_000_000
_PIECE_BYTES = 1 << 23
_MISSING = ("", "NA")  # Other marks are kept as text, since they may tell hidden counts from missing ones.


@dataclass(frozen=True)
class Plan:
    """How to parse rows of up to `room` cells under a header of `width`.

    Columns of `fractions` come out as numbers. Those of `whole` numbers and of `words` come out as text like the
    rest, but are quicker to parse as integers and as categories. A file that may be `cut` at line ends is parsed
    in pieces, by several threads.
    """

    delimiter: str
    width: int
    room: int
    whole: frozenset[int] = frozenset()
    fractions: frozenset[int] = frozenset()
    words: frozenset[int] = frozenset()
    decimal: str = ""
    cut: bool = False


def parsed(content: bytes, offset: int, plan: Plan, name: str, first_row: int) -> pd.DataFrame:
    """The rows from byte `offset` on, numbered from `first_row`."""
    while True:
        try:
            chunks = _in_pieces(content, offset, plan)
        except pd.errors.ParserError as error:
            if plan.cut:  # perhaps within a quoted cell; and only the whole file has the number of a faulty row
                plan = replace(plan, cut=False)
                continue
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
    columns = {position: _joined(parts) for position, parts in enumerate(zip(*chunks, strict=True))}
    body = pd.DataFrame(columns, columns=range(plan.room), copy=False)
    return body.set_axis(range(first_row, first_row + len(body)))


def _in_pieces(content: bytes, offset: int, plan: Plan) -> list[list[Any]] | Plan:
    """The columns of each chunk, or a better plan if a column was not what its first rows showed."""
    starts = [offset]
    while plan.cut and 0 < (start := content.find(b"\n", starts[-1] + _PIECE_BYTES) + 1) < len(content):
        starts.append(start)
    chunks = []
    with ThreadPoolExecutor(thread_count()) as pool:
        for piece in pool.map(lambda a, b: _chunks(content[a:b], plan), starts, [*starts[1:], len(content)]):
            if isinstance(piece, Plan):
                pool.shutdown(cancel_futures=True)
                return piece
            chunks += piece
    return chunks


def _chunks(piece: bytes, plan: Plan) -> list[list[Any]] | Plan:
    """The columns of each chunk of a piece of the file, or a corrected plan if a column breaks this one."""
    if not piece:
        return []
    inferred, chunks = plan.whole | plan.fractions, []
    with pd.read_csv(
        io.BytesIO(piece),
        sep=r"\s+" if plan.delimiter == " " else plan.delimiter,
        names=range(plan.room),
        header=None,
        index_col=False,
        dtype={p: "category" if p in plan.words else object for p in range(plan.width) if p not in inferred},
        keep_default_na=False,
        na_values=dict.fromkeys(plan.fractions, _MISSING) | dict.fromkeys(range(plan.width, plan.room), ("",)),
        decimal=plan.decimal if plan.fractions and plan.decimal else ".",
        skipinitialspace=b" " in piece,  # It slows the parser by a quarter.
        skip_blank_lines=False,
        low_memory=False,
        chunksize=max(_CHUNK_CELLS // plan.room, 10),
    ) as reader:
        for chunk in reader:
            # As a float, 1.200 has lost the sign that its point may separate thousands.
            if broken := {position for position in plan.whole if chunk[position].dtype.kind == "f"}:
                return replace(plan, whole=plan.whole - broken)
            # As categories, codes such as 007 become numbers where a chunk has nothing else.
            if broken := {p for p in plan.words if not all(isinstance(x, str) for x in chunk[p].cat.categories[:1])}:
                return replace(plan, words=plan.words - broken)
            if len(chunk):
                chunks.append([c if p in plan.fractions else _labels(c) for p, c in chunk.items()])
    return chunks


def _labels(column: pd.Series) -> Coded:
    """A chunk's column with its labels in the order of the file, which shows how they nest. A gap has the code -1."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, order = pd.factorize(column.cat.codes.to_numpy())
        labels = np.append(column.cat.categories.to_numpy(dtype=object), "")[order]
    elif column.dtype.kind == "f" and column.isna().all():
        return Coded(np.full(len(column), -1, dtype=np.int8), [])
    else:
        codes, labels = pd.factorize(column.to_numpy(), size_hint=256)
    return Coded(codes.astype(np.min_scalar_type(-len(labels) - 1)), list(map(str, labels.tolist())))


def _joined(parts: tuple[Any, ...]) -> Any:
    """Concatenate the chunks of one column."""
    if not isinstance(parts[0], Coded):
        return pd.concat(parts, ignore_index=True).array
    labels = {label: code for code, label in enumerate(dict.fromkeys(x for part in parts for x in part.labels))}
    small = np.min_scalar_type(-len(labels) - 1)
    codes = [np.array([*map(labels.get, part.labels), -1], dtype=small).take(part.codes) for part in parts]
    return pd.Categorical.from_codes(np.concatenate(codes), pd.Index(list(labels), dtype=object), validate=False)
