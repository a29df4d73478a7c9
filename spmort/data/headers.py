"""Recognising columns by their names, in several languages.

A column's role is what it holds, such as "area", "age" or "deaths". Each role has a list of patterns for its usual
names, and a name's rank is the position of the pattern that it matches: the lower, the surer.
"""

import re
import unicodedata
from functools import lru_cache

COORDINATES = (("x", "y"), ("longitude", "latitude"))
AXES = (*COORDINATES[0], *COORDINATES[1])

# Each pattern matches a whole `plain` name. Within a role, an earlier pattern is preferred.
_UNITS = (
    "area|geo|geography|geographic area|location|place|region|district|municipality|county|state|province|"
    "country|borough|ward|tract|census tract|commune|kommun|kommune|kunta|gemeinde|gemeente|municipio|"
    "concelho|comune|kreis|gebiet|zone|data zone|local authority|la|nuts ?[0-3]?|residence county|"
    "nation|entity|city|town|parish|canton|departement|department|provincia|prefecture|municipal|neighbou?rhood|"
    "small area|spatial unit|ref area|regio|omrade|lan|fylke|bezirk|landkreis|bundesland|freguesia|powiat|gmina|"
    "zip|zcta|postcode|postal|health board|council area|local authority district|area of (?:usual )?residence|"
    "(?:county|state|region|place|municipality) of residence|(?:residence|occurrence) state|sa[1-4]|"
    r"(?:lsoa|msoa|oa|lad|ltla|utla|wd|dz) ?\d* ?(?:cd|nm)?"
)
_PATTERNS = {
    "area": (
        "area",
        rf"(?:{_UNITS}) ?(?:code|id|kod|kode|cd|fips|no|nr|number)|code|id|geoid ?\d*|fips(?: code)?|"
        r"ags|gss(?: code)?|ons code|iso ?3|(?:lsoa|msoa|oa|lad|ltla|utla) ?\d* ?cd",
        rf"(?:{_UNITS})(?:e?s| ?name| ?label)?|municipalities|counties|countries|kommuner",
        "name",
    ),
    "year": (
        "year",
        "years|yr|calendar year|(?:reference|registration|death) year|year of (?:death|registration|occurrence)|"
        "ano do obito|"
        "ar|ano|anno|annee|jahr|jaar|vuosi|rok",
        "year code|period|time|time period|date|ref date|tid|periodo|periode|"
        "date (?:of )?(?:death|registration|occurrence|died)|(?:death|registration) ?date|dod|dt ?obito|datum|"
        "data (?:do )?obito|date ?(?:de )?deces|fecha(?: de)?(?: defuncion)?|sterbedatum|dodsdatum",
    ),
    "age": (
        "age",
        "ages|(?:(?:single|five|ten|5|10) year )?age ?(?:group|band|class|range|grp|cat|category|interval)s?|"
        "single year (?:ages|of age)|age (?:in )?years|age at death|age (?:start|from|lower)|"
        "alder|alter|altersgruppe|edad|idade|eta|leeftijd|ika|wiek|grupo etario|"
        "age (?:gp|grps|label|min|low|lower bound|last birthday)|"
        "agegp|start age|grupos? de edad|groupe d age|classe d age|classe di eta|faixa etaria(?: \\w+)?|"
        "age (?:group )?(?:name|text|description)|aldur",
        ".*age (?:group|band)s? code|single year ages code|age code",
    ),
    "sex": (
        "sex",
        "gender|sexe|sexo|sesso|kon|køn|kjonn|kjønn|płec|geschlecht|geslacht|sukupuoli|"
        "sexes|(?:sex|gender) (?:name|label)",
        "(?:sex|gender) (?:code|id)",
    ),
    "birth": (
        "birth",
        "date (?:of )?birth|birth ?date|dob|dt ?nasc|data (?:de )?nascimento|date ?(?:de )?naiss(?:ance)?|"
        "fecha (?:de )?nacimiento|geburtsdatum|fodelsedatum",
    ),
    "deaths": (
        "deaths",
        "death|(?:n|no|no of|num|number of|total|all|all cause|observed|registered) ?deaths|"
        "deaths? (?:counts?|n|total|number)|doda|deces|obitos|defunciones|decessi|sterbefalle|gestorbene",
        "d|dx|ndx|dxt|dth|dths|observed|dead|died|events|muertes|morti|dode|todesfalle|overledenen",
    ),
    "exposure": (
        "exposure",
        "exposures|person ?years(?: at risk)?|pyears|pyrs|exposure to risk|exposed to risk|expo|"
        "py|person time|years at risk|central exposure",
        "(?:(?:mid ?year|mean|average|total|resident) )?(?:populations?|pop|popn)"
        r"(?: ?(?:estimates?|size|counts?|at risk))?(?: (?:on|at|as at|as of))?"
        r"(?: (?:1(?:st)? jan(?:uary)?|jan(?:uary)? 1|31(?:st)? dec(?:ember)?|dec(?:ember)? 31))?|"
        "folkmangd|befolkning|bevolkerung|poblacion|populacao|popolazione|"
        "medelfolkmangd|einwohner|bevolking|residents|inhabitants",
    ),
    "value": ("value|obs value|count|counts|number|n|val|antal|anzahl|valor|valeur",),
    "x": ("x", "eastings?|bng e|(?:centroid|coord|point) x|x ?(?:coord|coordinate|centroid)"),
    "y": ("y", "northings?|bng n|(?:centroid|coord|point) y|y ?(?:coord|coordinate|centroid)"),
    "longitude": ("longitude", "(?:centroid )?(?:lon|long|lng)|centroid longitude|intptlong?"),
    "latitude": ("latitude", "(?:centroid )?lat|centroid latitude|intptlat"),
    "neighbour": ("neighbour", "neighbou?rs?(?: (?:id|code|area))?|adjacent|to|nb"),
    "mx": ("mx", "nmx|m x|rate|death rate|mortality rate"),
    "qx": ("qx", "nqx|q x"),
    "lx": ("lx", "l x|survivors"),
    "ex": ("ex", "e x|life expectancy"),
}
_COMPILED = [(role, rank, re.compile(p)) for role, ps in _PATTERNS.items() for rank, p in enumerate(ps)]


def unaccented(text: str) -> str:
    """The text with each letter in its bare form."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def plain(text: str) -> str:
    """Lower-case words without accents or punctuation.

    >>> plain(" Kön_Code ")
    'kon code'
    """
    if text.isascii() and text.isalnum():
        return text.lower()
    return " ".join(re.findall(r"[^\W_]+", unaccented(text).casefold()))


@lru_cache(maxsize=4096)
def ranked_role(name: str) -> tuple[str | None, int]:
    """The role of a column of this name, or None; and the rank of the pattern that matched."""
    # "Population (thousands)" and "Deaths (per 1,000)" are not counts, so only harmless remarks are dropped.
    units = "years?|n|number|count|persons|people|person.years|all causes|m|metres|meters|degrees"
    remark = rf"[(\[](?:{units}|\d|note \d+)[)\]]"
    if "%" in name:
        return None, 0
    name = re.sub(remark, "", unicodedata.normalize("NFKC", name), flags=re.IGNORECASE)
    forms = (plain(name), plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)))
    return next(((role, rank) for role, rank, p in _COMPILED if any(map(p.fullmatch, forms))), (None, 0))


def role_of(name: str) -> str | None:
    """What a column of this name holds.

    >>> role_of("Five-Year Age Groups"), role_of("Population (thousands)")
    ('age', None)
    """
    return ranked_role(name)[0]
