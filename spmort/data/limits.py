"""The largest input that spmort accepts. All of England is 35,000 areas x 25 years x 91 ages: 80 million cells."""

from spmort.errors import DataError

MAX_CELLS = 500_000_000
MAX_CELLS_A_ROW = 20
MAX_AGE = 150
MAX_AGE_GROUPS = 500
MAX_YEAR = 9_999
MAX_YEAR_SPAN = 500
MAX_COEFFICIENTS = 5_000_000
MAX_STRATA = 1_000
MAX_WIDTH = 12_000  # With strata, the coefficients that reach one area. They make a dense matrix.
MAX_BYTES = 32_000_000_000
_FEWER = "Pool some of the strata, or fit them a few at a time with `fit_each`."


def check_cells(areas: int, years: int, ages: int, *, place: str = "The data", rows: int | None = None) -> None:
    """Refuse a grid that is too large, or far too large for its `rows`, before it is allocated."""
    limit = MAX_CELLS if rows is None else min(MAX_CELLS, max(MAX_CELLS_A_ROW * rows, 10_000_000))
    if areas * years * ages > limit:
        scope = "" if limit == MAX_CELLS else f" for {rows:,} rows"
        raise DataError(
            f"{place}: {areas:,} areas x {years:,} years x {ages:,} ages make {areas * years * ages:,} cells, "
            f"past the limit of {limit:,}{scope}. Check that the right columns are read as area, year and age, "
            "or split the data by region."
        )


def check_strata(strata: int) -> None:
    """Refuse to fit more strata at once than any model could, before its terms are built."""
    if strata > MAX_STRATA:
        raise DataError(f"The data have {strata:,} strata, and one fit takes {MAX_STRATA:,} at most. {_FEWER}")


def check_width(strata: int, width: int) -> None:
    """Refuse a model in which too many coefficients reach each area, before its matrices are made."""
    if strata > 1 and width > MAX_WIDTH:
        raise DataError(
            f"With {strata:,} strata, {width:,} coefficients would reach each area, past the limit of {MAX_WIDTH:,}. "
            f"{_FEWER}"
        )


def check_bytes(size: int, name: str) -> None:
    """Refuse a file that is too large, unpacked, to hold in memory."""
    if size > MAX_BYTES:
        raise DataError(f"{name} is past the limit of {MAX_BYTES // 10**9} GB. Split the data by region.")
