"""The reader: from files of deaths and population, as agencies publish them, to `MortalityData`.

`formats` turns bytes into a `Table` of cells. `layouts` turns that into `Records`: one value for each combination of
labels. `labels` parses ages, years and numbers. `sums` finds totals, so that no death counts twice. `joining` brings
the records of deaths and of population onto one grid. `sources` calls them in turn.

Throughout, a key is a column of labels, a role is what a column holds (such as "area" or "deaths"), and a measure is
what a value counts (such as "deaths" or "exposure").
"""

from spmort.reading.sources import read
from spmort.reading.standard import read_standard

__all__ = ["read", "read_standard"]
