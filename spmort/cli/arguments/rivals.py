"""Options of `spmort table` that exclude one another, by their names in the parsed options."""

#: Each asks for one comparison, and a table holds at most one.
COMPARISONS = (
    *("change", "relative_change", "difference", "rank", "inequality", "shock_effect"),
    *("excess", "direct", "compare_areas", "exceeds", "checks"),
)
#: For each command, sets of options. One of a set on the command line overrules all of that set in a TOML file.
RIVALS = {"table": (COMPARISONS, ("years", "periods", "change", "relative_change"))}
