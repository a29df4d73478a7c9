"""Abbreviated options keep their meaning when others are added that start the same way: the oldest wins."""

from collections.abc import Iterable

# The options that each release after the first added. One that a command got later than the others has its name too.
_ADDED = [
    "counts strata causes suppressed rounded where labels dated individual unusual title config",
    "structural-zeros expected pool-ages ungroup lookup unobserved known-smoothing local-shocks population-error "
    "population-error-file censuses unbridged error-age-range completeness completeness-file among expectation exceeds "
    "simultaneous forecast:standard forecast:standard-period describe whole together",
]
_CAME_WHOLE = ("forecast", "table", "report")  # The commands that the second release added, with all their options.


def expanded(argument: str, command: str, flags: Iterable[str]) -> str:
    """An `argument` of a `command` with these `flags`, written out if it abbreviates one that is older than its rivals.

    >>> expanded("--l=borough", "fit", ["--labels", "--levels", "--lookup"])
    '--levels=borough'
    """
    given, sign, value = argument.partition("=")
    rivals = {flag: _release(flag[2:], command) for flag in flags if len(given) > 2 and flag.startswith(given)}
    oldest = [flag for flag, release in rivals.items() if release == min(rivals.values())]
    return oldest[0] + sign + value if len(oldest) == 1 and given not in rivals else argument


def _release(option: str, command: str) -> int:
    added = (n for n, names in enumerate(_ADDED, 1) if {option, f"{command}:{option}"} & set(names.split()))
    return max(next(added, 0), command in _CAME_WHOLE)
