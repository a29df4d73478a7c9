"""The reader: from files of deaths and population, as agencies publish them, to `MortalityData`.

    file --propose--> description --execute--> records --join--> MortalityData

A `description` is plain data, with a section for each table. `propose` holds the guesses, and does nothing but write
them into sections. `execute` reads each table as its section says, and never imports `propose`. It calls the rest in
turn: `formats` turns bytes into a `Table` of cells; `layouts` turns that into `Records`, one value for each combination
of labels; `labels` parses ages, years and numbers; `sums` finds totals, so that no death counts twice; and `joining`
brings the deaths and the population onto one grid.

Throughout, a key is a column of labels, a role is what a column holds (such as "area" or "deaths"), and a measure is
what a value counts (such as "deaths" or "exposure").
"""

from spmort.reading.description.document import Description
from spmort.reading.reader import describe, read
from spmort.reading.standard import read_standard

__all__ = ["Description", "describe", "read", "read_standard"]
