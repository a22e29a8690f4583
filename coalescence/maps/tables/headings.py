"""What a column's heading says of it. This is the only list of such words; the data have the last say.

It knows plain English, and the columns of ForestGEO's tree and stem tables, FIA's TREE table, Darwin Core and R.
"""

import functools
import re
from enum import Enum, auto


class Role(Enum):
    """What a column holds, as far as its heading says."""

    SITE = auto()
    SPECIES = auto()
    GENUS = auto()
    EPITHET = auto()
    COUNT = auto()
    AMOUNT = auto()  # a count or else a label, as "number" and "trees" may be
    MEMBER = auto()  # a label or else a count, as "tree" may be
    INDIVIDUAL = auto()
    STEM = auto()
    STATUS = auto()
    VISIT = auto()  # which census a row is from
    DATE = auto()
    X = auto()
    Y = auto()
    LONGITUDE = auto()
    LATITUDE = auto()
    PLACE = auto()  # another fact about a site
    SIZE = auto()  # of an individual
    DETAIL = auto()  # any other known fact
    LABEL = auto()
    TOTAL = auto()
    UNKNOWN = auto()


_LABEL = r"(id|name|code|no|nr|num|number|label)"
_NUMBER_OF = r"(n|no|nr|num|number)?(of)?"
_UNIT = r"(mm|cm|m|km|in|ft|ha|m2|deg)?\d*"
# A heading matches without its letter case, separators and brackets. The first match counts.
_PATTERNS = {
    Role.SITE: rf"(site|plot|subplot|quadrat|sample|locality|location|station|transect)s?{_LABEL}?|pltcn|eventid",
    Role.SPECIES: rf"(tree|plant)?(species|sp|spp|taxon|taxa|latin|binomial|scientific){_LABEL}?|spcd|mnemonic",
    Role.GENUS: r"genus(name)?",
    Role.EPITHET: r"(specific|species)?epithet",
    Role.COUNT: rf"(individual|tree)?counts?|abundances?|freq(uency)?|{_NUMBER_OF}individuals|organismquantity",
    Role.AMOUNT: rf"{_NUMBER_OF}trees|(n|number)?(of)?stems|noofstems|n|numbers?",
    Role.MEMBER: r"tree|individual",
    Role.INDIVIDUAL: rf"(tree|individual|organism|plant)({_LABEL}|tag)|tag{_LABEL}?",
    Role.STEM: rf"stem({_LABEL}|tag)?",
    Role.STATUS: r"(df|occurrence|tree|stem)?status(cd|code)?\d*|alive|dead|tpaunadj",
    Role.VISIT: rf"year|invyr|(plot)?census{_LABEL}?|visit|survey|season",
    Role.DATE: r"(exact|event)?date",
    Role.X: r"g?xm?|east(ing)?|(.*utm|point|coords?)(x|e|ew|east(ing)?)|x(coord(inate)?|utm)",
    Role.Y: r"g?ym?|north(ing)?|(.*utm|point|coords?)(y|n|ns|north(ing)?)|y(coord(inate)?|utm)",
    Role.LONGITUDE: r"(decimal)?lon(g|gitude)?|lng",
    Role.LATITUDE: r"(decimal)?lat(itude)?",
    Role.PLACE: rf"utm.{{0,5}}|(elev(ation)?|altitude|(plot)?area){_UNIT}|(species)?richness|{_NUMBER_OF}species",
    Role.SIZE: rf"(dbh|dia|diam|diameter|gbh|girth|height|ht){_UNIT}",
    Role.DETAIL: r"family|notes?|comments?|.*remarks|(measure|gbif|occurrence)id|cn|subp|nostems|[ph]om|agb|cover",
    Role.LABEL: rf"{_LABEL}|row(name|label)s?|index|unnamed0|fid|objectid|fragment|region",
    Role.TOTAL: r"(grand|sub)?(total|sum)s?|mean|average",
}
_TOTAL_IN_WORDS = re.compile(r"^(grand )?(sub)?total\b|\b(sub)?total$", re.IGNORECASE)


@functools.lru_cache(1 << 16)
def role_of(heading: str) -> Role:
    """What a heading says that its column holds. Darwin Core's prefix and anything in brackets are ignored."""
    letters = re.sub(r"^dwc:|\(.*\)|\[.*\]|[\W_]", "", heading.lower())
    for role, pattern in _PATTERNS.items():
        if re.fullmatch(pattern, letters):
            return role
    if _TOTAL_IN_WORDS.search(re.sub(r"[._]", " ", heading).strip()):
        return Role.TOTAL
    return Role.UNKNOWN


def names_a_total(name: str) -> bool:
    return role_of(name) is Role.TOTAL
