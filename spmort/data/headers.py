"""The usual names of columns."""

import re
import unicodedata

COORDINATES = (("x", "y"), ("longitude", "latitude"))

# Each pattern matches a whole `plain` name. Within a role, an earlier pattern is preferred.
_UNITS = (
    "area|geo|geography|geographic area|location|place|region|district|municipality|county|state|province|"
    "country|borough|ward|tract|census tract|commune|kommun|kommune|kunta|gemeinde|gemeente|municipio|"
    "concelho|comune|kreis|gebiet|zone|data zone|local authority|la|nuts ?[0-3]?|residence county|"
    r"(?:lsoa|msoa|oa|lad|ltla|utla) ?\d* ?(?:cd|nm)?"
)
_PATTERNS = {
    "area": (
        "area",
        rf"(?:{_UNITS}) ?(?:code|id|kod|cd)|code|id|geoid|fips|(?:lsoa|msoa|oa|lad|ltla|utla) ?\d* ?cd",
        rf"(?:{_UNITS})(?: ?name)?",
    ),
    "year": (
        "year",
        "years|yr|calendar year|(?:reference|registration|death) year|year of (?:death|registration|occurrence)|"
        "ar|ano|anno|annee|jahr|jaar|vuosi|rok",
        "year code|period|time|time period|date",
    ),
    "age": (
        "age",
        "ages|(?:(?:single|five|ten|5|10) year )?age ?(?:group|band|class|range|grp|cat|category|interval)s?|"
        "single year (?:ages|of age)|age (?:in )?years|age at death|age (?:start|from|lower)|"
        "alder|alter|altersgruppe|edad|idade|eta|leeftijd|ika|wiek|grupo etario",
        ".*age (?:group|band)s? code|single year ages code|age code",
    ),
    "sex": ("sex", "gender|sexe|sexo|sesso|kon|kjonn|geschlecht|geslacht|sukupuoli", "(?:sex|gender) code"),
    "deaths": (
        "deaths",
        "death|(?:n|no|no of|num|number of|total|all|all cause|observed|registered) ?deaths|"
        "deaths? (?:counts?|n|total|number)|doda|deces|obitos|defunciones|decessi|sterbefalle|gestorbene",
        "d|dx|dth|dths|observed",
    ),
    "exposure": (
        "exposure",
        "exposures|person ?years(?: at risk)?|pyears|pyrs|exposure to risk|exposed to risk|expo",
        "(?:(?:mid ?year|mean|average|total|resident) )?(?:populations?|pop|popn)"
        "(?: (?:estimates?|size|counts?|at risk))?|"
        "folkmangd|befolkning|bevolkerung|poblacion|populacao|popolazione",
    ),
    "value": ("value|obs value|count|counts|number|n",),
    "x": ("x", "eastings?|bng e|(?:centroid|coord|point) x|x ?(?:coord|coordinate|centroid)"),
    "y": ("y", "northings?|bng n|(?:centroid|coord|point) y|y ?(?:coord|coordinate|centroid)"),
    "longitude": ("longitude", "(?:centroid )?(?:lon|long|lng)|centroid longitude|intptlong?"),
    "latitude": ("latitude", "(?:centroid )?lat|centroid latitude|intptlat"),
    "neighbour": ("neighbour", "neighbou?rs?(?: (?:id|code|area))?|adjacent|to"),
    "mx": ("mx", "nmx|m x|rate|death rate|mortality rate"),
    "qx": ("qx", "nqx|q x"),
    "lx": ("lx", "l x|survivors"),
    "ex": ("ex", "e x|life expectancy"),
}
_COMPILED = [(role, rank, re.compile(p)) for role, ps in _PATTERNS.items() for rank, p in enumerate(ps)]


def plain(text: str) -> str:
    """Lower-case words without accents or punctuation.

    >>> plain(" Kön_Code ")
    'kon code'
    """
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


def ranked_role(name: str) -> tuple[str | None, int]:
    """What a column of this name holds, and how far down the usual names it is."""
    # "Population (thousands)" and "Deaths (per 1,000)" are not counts, so only harmless remarks are dropped.
    remark = r"[(\[](?:years?|n|number|count|persons|m|metres|meters|degrees|\d|note \d+)[)\]]"
    words = plain(re.sub(remark, "", name, flags=re.IGNORECASE))
    if "%" in name:
        return None, 0
    return next(((role, rank) for role, rank, p in _COMPILED if p.fullmatch(words)), (None, 0))


def role_of(name: str) -> str | None:
    """What a column of this name holds.

    >>> role_of("Five-Year Age Groups"), role_of("Population (thousands)")
    ('age', None)
    """
    return ranked_role(name)[0]
