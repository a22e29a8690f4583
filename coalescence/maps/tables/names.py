"""What the names of species and sites look like, and when two are the same."""

import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "–", "—", "."})
_LATIN_ENDING = r"(a|ae|i|um|us|[aeiouy]s|ns|[aeio]x|o[nr]|er|ense|[ai]le|are|rme|o)"
_GENUS = r"[a-z]{3,}"
_QUALIFIER = r"(×|x |cf\.? |aff\.? )?"
_EPITHET = rf"[a-z-]{{2,}}{_LATIN_ENDING}"
_AUTHOR_OR_VARIETY = r"([ ._(,].*)?"
_BINOMIAL = re.compile(rf"{_GENUS}[ ._]+{_QUALIFIER}{_EPITHET}{_AUTHOR_OR_VARIETY}", re.IGNORECASE)
_UNNAMED = r"(spp?|species|morpho\w*|otu|indet|unknown|unid\w*)"
_NUMBER_OR_DOT = r"([ ._-]*\d+\w?|\.)?"
_MORPHOSPECIES = re.compile(rf"(.*[ ._])?{_UNNAMED}{_NUMBER_OR_DOT}", re.IGNORECASE)  # as in "Inga sp. 2"
_NUMBERED_SITE = re.compile(r"(site|plot|quadrat|sample|station|transect)[ ._-]*\w{0,2}\d*", re.IGNORECASE)
_SPACE_UNLESS_BETWEEN_DIGITS = re.compile(r"(?<!\d) | (?!\d)")
_UNKNOWN = r"\?|indet(erminate|ermined)?|undet(ermined)?|unid(ent(ified)?)?|unk(nown)?"
_UNIDENTIFIED = re.compile(rf"({_UNKNOWN})+(spp?)?")  # it may stand for the genus, and again for the epithet


def folded(name: str) -> str:
    """A form that is the same for names that differ only in letter case or spacing. 1 11 is still not 11 1."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("\u200b", "")
    return _SPACE_UNLESS_BETWEEN_DIGITS.sub("", " ".join(name.split()))


def loosely(name: str) -> str:
    """A form that is the same however programs change a site's name: 0101 to 101, or 1-a to R's X1.a."""
    name = re.sub(r"^X(?=\d)", "", name)
    if re.fullmatch(r"\d+\.\d*[1-9]\d*", name):  # 1.05 is not 1.5
        return name
    parts = re.findall(r"\d+|[^\W\d_]+", name.casefold())  # runs of digits, and runs of letters
    if re.fullmatch(r"\d+\.0+", name):  # 7.0 is 7
        parts = parts[:1]
    return " ".join(part.lstrip("0") or "0" for part in parts) or name


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def is_unidentified(name: str) -> bool:
    """Whether a name says that the species is not known. Numbered morphospecies, such as "Unknown 2", are known."""
    return is_missing(name) or bool(_UNIDENTIFIED.fullmatch(re.sub(r"[\s._()-]", "", name.lower())))


def is_binomial(name: str) -> bool:
    """Whether a name is shaped like a genus and a Latin epithet."""
    return bool(_BINOMIAL.fullmatch(" ".join(name.split())))


def is_like_species(name: str) -> bool:
    return is_binomial(name) or bool(_MORPHOSPECIES.fullmatch(name))


def is_epithet(name: str) -> bool:
    return bool(re.fullmatch(_EPITHET, name))


def share_like_species(names: Iterable[str]) -> float:
    known = [name for name in names if not is_unidentified(name)]
    return sum(map(is_like_species, known)) / max(len(known), 1)


def share_like_sites(names: list[str]) -> float:
    return sum(bool(_NUMBERED_SITE.fullmatch(name)) for name in names) / max(len(names), 1)


class NameIndex:
    """Names among which one can be found, as it is written or else loosely, if only one fits."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)
        self._exact = set(self.names)
        self._by_form: dict[tuple[int, str], list[str]] = {}
        for name in self.names:
            for form in enumerate((folded(name), loosely(name))):
                self._by_form.setdefault(form, []).append(name)

    def has(self, name: str) -> bool:
        """Whether a name is among them, exactly as it is written."""
        return name in self._exact

    def find(self, name: str) -> str | None:
        """The name that this one stands for, or None."""
        if name in self._exact:
            return name
        for form in enumerate((folded(name), loosely(name))):
            if len(fitting := self._by_form.get(form, [])) == 1:
                return fitting[0]
        return None

    def share_found(self, names: list[str]) -> float:
        """The share of these names that can be found."""
        if not self.names:
            return 0.0
        return sum(self.find(name) is not None for name in names) / max(len(names), 1)
