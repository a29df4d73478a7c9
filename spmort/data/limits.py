"""The largest input that spmort accepts. All of England is 35,000 areas x 25 years x 91 ages: 80 million cells."""

from spmort.errors import DataError

MAX_CELLS = 500_000_000
MAX_AGE = 150
MAX_AGE_GROUPS = 500
MAX_YEAR = 9_999
MAX_YEAR_SPAN = 500
MAX_COEFFICIENTS = 5_000_000


def check_cells(areas: int, years: int, ages: int, *, place: str = "The data") -> None:
    """Refuse a grid that is too large, before it is allocated."""
    if areas * years * ages > MAX_CELLS:
        raise DataError(
            f"{place}: {areas:,} areas x {years:,} years x {ages:,} ages make {areas * years * ages:,} cells, "
            f"past the limit of {MAX_CELLS:,}. Check that the right columns are read as area, year and age, "
            "or split the data by region."
        )
