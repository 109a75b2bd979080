"""What a heading or a key says: an age, a sex, a year, a measure of mortality or a unit."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

MAX_AGE = 150

Measure = Literal["probability", "rate", "survival", "survivors", "expectancy", "other"]


@lru_cache(maxsize=4096)
def fold(label: str) -> str:
    """Lower case without accents, with words parted by single spaces."""
    letters = unicodedata.normalize("NFKD", label.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).replace("_", " ").split())


def words(label: str) -> str:
    """The folded words of a label, also where they are written as `deathRate` or `death.rate`."""
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", label))))


class Age(NamedTuple):
    """A whole age or an age group. `end` is the second number of a label such as 20-24."""

    start: int
    end: int | None = None
    is_open: bool = False


_YEARS = r"(?:years?(?: old)?|yrs?|y|ans?|jahren?|jahr|anos?|anni|年|歳|\(y\))"
_AGE_WORDS = re.compile(rf"(?<![a-z])(?:{_YEARS}|aged?|alter|edad|de|von|from)(?![a-z])|[年歳']")
_UNDER = r"(?:<|lt|under|less than|below|moins(?: d)?|unter|menos|menores|menor)"
_OVER = (
    r"(?:\+|-|~|(?:and|or|&) (?:over|older|above|more|up)|plus|(?:et|ou) (?:plus|\+)"
    r"|(?:und|u\.|oder) ?(?:mehr|alter|daruber|m\.)?|[yo]? ?mas|以上)"
)


@lru_cache(maxsize=4096)
def parse_age(cell: str) -> Age | None:
    """Read 20, 20 years, Y20, 20-24, <1, 85+ and their like."""
    if len(cell) > 40:
        return None
    text = re.sub(r"\s?(\*+|\(\w\)|\[\w\])$", "", fold(cell))
    text = " ".join(_AGE_WORDS.sub(" ", text).split())
    if match := re.fullmatch(r"(\d+)(?:[.,]0{1,2}|(?<!100)[.,]0+)?", text):
        age = Age(int(match[1]))
    elif match := re.fullmatch(r"\[?(\d+) ?(?:-|~|to|a|bis(?: unter)?|to under) ?(\d+)[)\]]?", text):
        age = Age(int(match[1]), int(match[2]))
    elif match := re.fullmatch(rf"{_UNDER} ?(\d+)", text):
        age = Age(0, int(match[1]) - 1)
    elif match := re.fullmatch(rf"(\d+) ?{_OVER}|(?:ge|>=|≥|ab) ?(\d+)", text):
        age = Age(int(match[1] or match[2]), is_open=True)
    else:
        return Age(0) if re.fullmatch(rf"{_UNDER} (one|un|einem)", text) else None
    return age if age.start <= (age.start if age.end is None else age.end) <= MAX_AGE else None


def is_part_of_first_year(cell: str) -> bool:
    """Whether an age is given in days, weeks or months."""
    return bool(re.match(r"[\d -]+(days?|weeks?|months?|tage?|wochen?|monate?|jours?|mois|[日週月])", fold(cell)))


@lru_cache(maxsize=4096)
def names_age(label: str) -> bool:
    text = words(label)
    found = re.search(r"\b(ages?|agegrp\w*|agegroup|(lebens)?alter\w*|edad(es)?|eta|idade|leeftijd)\b|年齢|^x$", text)
    return found is not None and len(text) < 70 and measure_of(label) is None


_SEXES = {
    "male": r"males?|m[ae]n|boys|hommes?|masculins?|masculinos?|mae?nn(?:er|lich\w*)|mann|hombres?|varones|男性?",
    "female": r"females?|wom[ae]n|girls|femmes?|feminins?|femeninos?|frau(?:en)?|weiblich\w*|mujer(?:es)?|女性?",
    "total": r"totale?|both(?: sexes)?|all(?: sexes)?$|persons|unisex|combined|ensemble|(?:les )?deux sexes|insgesamt"
    r"|zusammen|gesamt|beide(?: geschlechter)?|ambos(?: sexos)?|btsx|男女計",
}
_SEX_CODES = {"m": "male", "h": "male", "mle": "male", "f": "female", "w": "female", "fmle": "female", "t": "total"}


@lru_cache(maxsize=4096)
def sex_of(label: str) -> str | None:
    """The sex that a label is, with no other words."""
    text = re.sub(r"^(sexe?|sexo|geschlecht) ", "", words(label))
    return _SEX_CODES.get(text) or next((sex for sex, names in _SEXES.items() if re.fullmatch(names, text)), None)


@lru_cache(maxsize=4096)
def sex_within(label: str) -> str | None:
    """The one sex that a longer label mentions."""
    text = words(label)
    if (code := re.fullmatch(r"[qmlp]x ([mfw])|([mfw]) [qmlp]x", text)) is not None:
        return _SEX_CODES[code[1] or code[2]]
    text = text.replace("isle of man", "")
    found = [sex for sex, names in _SEXES.items() if re.search(rf"\b(?:{names})\b", text)]
    return found[0] if found and found[:2] != ["male", "female"] else None


def names_sex(label: str) -> bool:
    return words(label) in {"sex", "sexe", "sexo", "gender", "geschlecht"}


_YEAR = r"((?:1[6-9]|2[01])\d\d)(?:\s?(?:-|/|to|a|bis)\s?((?:1[6-9]|2[01])\d\d|\d\d))?"
_DATES = re.compile(
    r"\d{1,2}[./]\d{1,2}[./]\d{4}|\d{4}-\d\d-\d\d|\b\d{1,2}\.? [a-z]{3,9}\.? \d{4}"
    r"|(©|\b(modified|updated|released?|published|exported|generated|stand|source|quelle|fuente|protocol)\b).*"
)


@lru_cache(maxsize=4096)
def year_of(label: str) -> str | None:
    """The year or period that a label is, spelled as in the file."""
    match = re.fullmatch(rf"[xy']?({_YEAR})(?:[.,]0+|-01-01| ?\(\w\)| ?\*+)?", fold(label))
    return match[1] if match else None


@lru_cache(maxsize=4096)
def year_within(label: str) -> str | None:
    """The first year or period that a longer label mentions, leaving aside dates of publication."""
    match = re.search(rf"(?<![\d.,-]){_YEAR}(?!\d)", _DATES.sub("", fold(label)))
    return match[0] if match else None


def year_span(year: str) -> tuple[int, int] | None:
    """The first and last year, so that 2022/24 and 2022-2024 compare equal."""
    match = re.fullmatch(_YEAR, year_of(year) or "")
    if match is None:
        return None
    first, last = int(match[1]), int(match[2] or match[1])
    return first, last if last > 99 else first + (last - first) % 100


_SYMBOL = re.compile(
    r"(?<![^\W_])[n15]?([qmlpsedtQMLPSEDT])(?:[ _]?[(\[][xX](?:[,;][^)]*)?[)\]]|_?[xX](?![^\W_])|x(?=[A-Z]))"
)
_SYMBOLS: dict[str, Measure] = {
    "q": "probability", "m": "rate", "p": "survival", "l": "survivors", "s": "survivors", "e": "expectancy",
}  # fmt: skip
_UNCERTAINTY = r"margin|marge|standard (error|dev)|confiden|confian|konfidenz|\b(lower|upper|variance|se|ci|log|ln)\b"
_PHRASES: dict[Measure, str] = {
    "probability": r"prob\w* (of |de |di )?(dying|death|deces|mourir|muerte|morir|fallec|mort)|(death|mortality) prob"
    r"|quotients?\b|sterbe ?wahrsch|riesgos? de m|risk of d|probdeath",
    "rate": r"(death|mortality) ?rate|rates? of (mortality|death)|force of mortality|hazard|deaths per\b|deces pour"
    r"|taux (\w+ )?de mortalite|sterbe(rate|ziffer)|mortalitatsrate|tasas? (\w+ )?de mortalidad"
    r"|(gestorbene|sterbefalle) (je|pro)\b|(defunciones|muertes) por (cada )?\d|^mortality( per .*)?$|死亡率",
    "survival": r"prob\w* (of |de )?(surviv|survie|superviv)|survival (prob|rate)|^survival$"
    r"|ue?berlebenswahrsch|probsurv",
    "survivors": r"surviv(ors|ing|ants)|left alive|number (of lives|alive|living)|ue?berlebende|s(uper|obre)vivientes"
    r"|生存数",
    "expectancy": r"life exp|expectation of life|lifexp|esperance de vie|lebenserwartung|esperanza de vida|平均余命",
    "other": r"person years|years lived|number (of \w+ )?dying|number of deaths|^deaths$|gestorbene|durchleb|exposure"
    r"|^deces|defunciones|^population$|poblacion estacionaria|anos vividos|promedio|tiempo por vivir|pyliv|numberdying",
}


@lru_cache(maxsize=4096)
def measure_of(label: str) -> Measure | None:
    """The life-table function that a label names, by its actuarial symbol or else by its first telling phrase."""
    text = words(label)
    symbol = _SYMBOL.search(label)
    found: list[tuple[int, Measure]] = [
        (match.start(), measure) for measure, phrase in _PHRASES.items() if (match := re.search(phrase, text))
    ]
    if (symbol or found) and re.search(_UNCERTAINTY, text):
        return "other"
    if symbol:
        person_years = symbol[1] == "L" and "x" in symbol[0]
        return "other" if person_years else _SYMBOLS.get(symbol[1].lower(), "other")
    if found:
        return min(found, key=lambda item: item[0])[1]
    return "probability" if text == "q" else None


@lru_cache(maxsize=4096)
def scale_of(label: str) -> float | None:
    """The 1,000 of 'per 1,000' or '1000 qx'."""
    text = fold(label)
    if match := re.search(r"(?:\b(?:per|pour|je|pro|auf|por|cada|x)|[/×*]|^) ?(10{0,2}(?:[ .,']?000)*)(?!\d)", text):
        number = float(re.sub(r"\D", "", match[1]))
        if number >= 100:
            return number
    if re.search(r"‰|promille|(per|pour|por) (mille|mil|thousand)\b", text):
        return 1000.0
    return 100.0 if re.search(r"%|per ?cent|prozent|pour ?cent|por ciento", text) else None
