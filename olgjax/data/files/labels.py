"""What a heading or a key says: an age, a sex, a year, a measure of mortality or a unit."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

MAX_AGE = 150
MORTALITY = ("probability", "rate", "survival", "survivors")
WAGE = re.compile(
    r"wage|earning|income|salar|\bpay\b|productiv|efficien|lohn|gehalt|verdien|einkom|salair|revenu|ingres"
)
# What a wrong Western code page makes of an accented letter, a dash or a currency sign.
UNSURE = "[\x80-\u036fΩπ\u2000-\u25ff\ufffd]"

_INVISIBLE = str.maketrans("−–‐‑", "----", "\ufeff\u200b\u200e\u200f\u00ad\x1a¹²³⁰⁴⁵⁶⁷⁸⁹")
_cached = lru_cache(maxsize=4096)


def clean(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell.translate(_INVISIBLE)).split())


def listed(options: Iterable[str]) -> str:
    names = list(dict.fromkeys(options))
    return ", ".join(names if len(names) <= 36 else [*names[:12], "...", *names[-12:]])


@_cached
def fold(label: str) -> str:
    """Lower case with single spaces, and _ for each character that depends on the code page."""
    return " ".join(re.sub(UNSURE, "_", re.sub("[_’“”«»]", " ", label).replace("≥", ">=")).lower().split())


def words(label: str) -> str:
    """The folded words of a label, also where they are written as `deathRate` or `death.rate`."""
    return " ".join(re.findall(r"\w+", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", label))))


def vocabulary(pattern: str) -> re.Pattern[str]:
    """A pattern for folded text, in which ä also matches a, ae and whatever a wrong code page made of it."""
    return re.compile(re.sub("[à-ü]", lambda letter: f"(?:_|{unicodedata.normalize('NFD', letter[0])[0]}e?)", pattern))


def _without_exponent(label: str) -> str:
    """NumPy and Matlab write even ages and years as 2.025e+03."""
    return f"{float(label):g}" if re.fullmatch(r"\d(\.\d*)?e\+0*\d", label) else label


class Age(NamedTuple):
    """An age or an age group. `end` is the second number of a label such as 20-24."""

    start: float
    end: int | None = None
    is_open: bool = False


_YEARS = r"years?(?: old)?|yrs?|y|ans?|jahre?n?|años?|anni|jaar|\(y\)"
_AGE_WORDS = vocabulary(rf"(?<![a-z])(?:{_YEARS}|âged?|alter(?= ?\d)|edad|de|von|from|pop(?= ?\d))(?![a-z])|[年歳']")
_UNDER = r"(?:<|lt|under|less than|below|moins(?: d)?|unter|menos|menores|menor)"
_OVER = vocabulary(
    r"(\d+) ?(?:[-+~_?]|(?:and|or|&) (?:over|older|above|more|up)|plus|(?:et|ou) (?:plus|mais|\+)|e (?:più|oltre|mais)"
    r"|(?:und|u\.|oder) ?(?:mehr|älter|darüber|m\.)?|(?:en|of) ouder|[yo]? ?más|以上)|(?:ge|>=|ab) ?(\d+)"
)


@_cached
def parse_age(cell: str) -> Age | None:
    """Read 20, 20 years, Y20, 20-24, <1, 85+ and their like."""
    if len(cell) > 40:
        return None
    text = re.sub(r"\s?(\*+|\(\w\)|\[\w\])$", "", _without_exponent(fold(cell)))
    text = " ".join(_AGE_WORDS.sub(" ", text).split())
    if match := re.fullmatch(r"(\d+)(?:[.,]0{1,2}|(?<!100)[.,]0+)?", text):
        age = Age(int(match[1]))
    elif match := re.fullmatch(r"\[?(\d+) ?(?:[-~?_a]|to|bis(?: unter)?|to under) ?(\d+)[)\]a-z]?", text):
        age = Age(int(match[1]), int(match[2]))
    elif match := re.fullmatch(rf"{_UNDER} ?(\d+)", text):
        age = Age(0, int(match[1]) - 1)
    elif match := _OVER.fullmatch(text):
        age = Age(int(match[1] or match[2]), is_open=True)
    else:
        return Age(0) if re.fullmatch(rf"{_UNDER} (one|un|einem)", text) else None
    return age if age.start <= (age.start if age.end is None else age.end) <= MAX_AGE else None


_AGE = vocabulary(r"\b(âges?|agegrp\w*|agegroup|(lebens)?alter\w*|edad(es)?|età|idade|leeftijd)\b|年齢|^x$")


@_cached
def names_age(label: str) -> bool:
    return len(label) < 70 and _AGE.search(words(label)) is not None and measure_of(label) is None


def is_aside(label: str) -> bool:
    """Whether a row's label makes it a comment, or a sum over the other rows."""
    sums = r"(grand )?total|summ?e?|mean|average|count|all( \w+s)?|everyone|insgesamt|gesamt|ensemble|(tous|todas) .*"
    return re.fullmatch(rf"(#(?![a-z/0]+[!?]?$)|//).*|({sums}):?", fold(label)) is not None


_SEXES = {
    "male": r"males?|m[ae]n|boys|hommes?|masculin[os]*|männ(er|lich\w*|en)?|hombres?|varones|男性?",
    "female": r"females?|wom[ae]n|girls|femmes?|féminins?|femeninos?|frau(en)?|weiblich\w*|mujer(es)?|vrouwen|女性?",
    "total": r"totale?|both( sexes)?|all( sexes)?$|persons|unisex|combined|ensemble|(les )?deux sexes|insgesamt"
    r"|zusammen|gesamt|beide( geschlechter)?|ambos( sexos)?|btsx|男女計",
}
_SEX_WORDS = {sex: vocabulary(rf"\b({names})\b") for sex, names in _SEXES.items()}
_SEX_CODES = {"m": "male", "h": "male", "mle": "male", "f": "female", "w": "female", "fmle": "female", "t": "total"}


@_cached
def sex_of(label: str) -> str | None:
    """The sex that a label is, with no other words. A code stays a number."""
    if code := re.fullmatch(r"sex (\d+)", label):
        return code[1]
    text = re.sub(r"^(sexe?|sexo|geschlecht) ", "", words(label))
    return _SEX_CODES.get(text) or next((sex for sex, names in _SEX_WORDS.items() if names.fullmatch(text)), None)


@_cached
def sex_within(label: str) -> str | None:
    """The one sex that a longer label mentions."""
    text = words(label).replace("isle of man", "")
    if code := re.fullmatch(r"[qmlp]x ([mfw])|([mfw]) [qmlp]x", text):
        return _SEX_CODES[code[1] or code[2]]
    found = [sex for sex, names in _SEX_WORDS.items() if names.search(text)]
    return found[0] if found and found[:2] != ["male", "female"] else None


_YEAR = r"((?:1[6-9]|2[01])\d\d)(?:\s?(?:[-/?_a]|to|bis)\s?((?:1[6-9]|2[01])\d\d|\d\d))?"
_DATES = re.compile(
    r"\d{1,2}[./]\d{1,2}[./]\d{4}|\d{4}-\d\d-\d\d|\b\d{1,2}\.? [a-z]{3,9}\.? \d{4}"
    r"|\b(modified|updated|released?|published|exported|generated|stand|source|quelle|fuente|protocol)\b.*"
)


@_cached
def year_of(label: str) -> str | None:
    """The year or period that a label is, with 2022/24 written 2022-2024."""
    if not (match := re.fullmatch(rf"[xy']?{_YEAR}(?:[.,]0+|-01-01| ?\(\w\)| ?\*+)?", _without_exponent(fold(label)))):
        return None
    first = int(match[1])
    return f"{first}-{first + (int(match[2]) - first) % 100}" if match[2] else match[1]


@_cached
def year_within(label: str) -> str | None:
    """The first that a longer label mentions, leaving aside dates of publication."""
    match = re.search(rf"(?<![\d.,-]){_YEAR}(?!\d)", _DATES.sub("", fold(label.partition("©")[0])))
    return year_of(match[0].replace("_", "-")) if match else None


_SYMBOL = re.compile(
    r"(?<![^\W_])[n15]?([qmlpsedtQMLPSEDT])(?:[ _]?[(\[][xX](?:[,;][^)]*)?[)\]]|_?[xX](?![^\W_])|x(?=[A-Z]))"
)
_SYMBOLS = {"q": "probability", "m": "rate", "p": "survival", "l": "survivors", "s": "survivors", "e": "expectancy"}
_UNCERTAINTY = (
    r"margin|marge|standard (error|dev)|confiden|confian|konfidenz|\b(lower|upper|variance|[ms] ?e|ci|log|ln)\b"
)
_PHRASES = {
    "probability": r"prob\w* (of |de |di )?(dying|death|décès|mourir|muerte|morir|fallec|mort)|(death|mortality) prob"
    r"|quotients?\b|sterbe ?wahrsch|riesgos? de m|risk of d|probdeath",
    "rate": r"(death|mortality) ?rate|rates? of (mortality|death)|force of mortality|hazard|deaths per\b|décès pour"
    r"|taux (\w+ )?de mortalité|sterbe(rate|ziffer)|mortalitätsrate|tasas? (\w+ )?de mortalidad"
    r"|(gestorbene|sterbefälle) (je|pro)\b|(defunciones|muertes) por (cada )?\d|^mortality( per .*)?$|死亡率",
    "survival": r"prob\w* (of |de )?(surviv|survie|superviv)|survival (prob|rate)|^survival$"
    r"|überlebenswahrsch|probsurv",
    "survivors": r"surviv(ors|ing|ants)|left alive|number (of lives|alive|living)|überlebende|s(uper|obre)vivientes"
    r"|生存数",
    "expectancy": r"life exp|expectation of life|lifexp|espérance de vie|lebenserwartung|esperanza de vida|平均余命",
    "other": r"years lived|number (of \w+ )?(dying|deaths)|^deaths$|gestorbene|durchleb|exposure|^population$",
}
_MEASURE = vocabulary("|".join(f"(?P<{measure}>{phrases})" for measure, phrases in _PHRASES.items()))


@_cached
def measure_of(label: str) -> str | None:
    """The life-table function that a label names, by its actuarial symbol or else by its first telling phrase."""
    text = words(label)
    symbol, phrase = _SYMBOL.search(label), _MEASURE.search(text)
    if (symbol or phrase) and re.search(_UNCERTAINTY, text):
        return "other"
    if symbol:
        person_years = symbol[1] == "L" and "x" in symbol[0]
        return "other" if person_years else _SYMBOLS.get(symbol[1].lower(), "other")
    return phrase.lastgroup if phrase else "probability" if text == "q" else None


def may_mean_probability(label: str) -> bool:
    """Demographers call m the mortality rate, and actuaries q."""
    found = re.search(r"(?<!central )(mortality ?rate|rates? of mortality)|死亡率", words(label))
    return found is not None and not _SYMBOL.search(label)


@_cached
def scale_of(label: str) -> float | None:
    """The 1,000 of 'per 1,000' or '1000 qx'."""
    text = label.lower().replace("_", " ")
    match = re.search(r"(?:\b(?:per|pour|je|pro|auf|por|cada|x)|[/×*]|^) ?(10{0,2}(?:[ .,']?000)*)(?!\d)", text)
    if match and len(digits := re.sub(r"\D", "", match[1])) > 2:
        return float(digits)
    if re.search(r"‰(?![a-z])|promille|(per|pour|por) (mille|mil|thousand)\b", text):
        return 1000.0
    return 100.0 if re.search(r"%|per ?cent|prozent|pour ?cent|por ciento", text) else None
