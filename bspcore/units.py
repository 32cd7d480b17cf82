"""Recognises a unit of measure in text, such as a column's header, in the spellings that exports use."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum


class Dimension(Enum):
    """What a unit measures, in the words of an error message."""

    POWER = "a power"
    ENERGY = "an energy"
    ENERGY_PRICE = "a price of energy"
    CAPACITY_PRICE = "a price of power"
    MONEY = "a sum of money"
    TEMPERATURE = "a temperature"
    FREQUENCY = "a frequency"
    SHARE = "a share"
    OTHER = "something else"


@dataclass(frozen=True)
class Unit:
    """A unit, by how its figures turn into those of its dimension's base: base = factor * (figure + offset).

    The bases are kW, kWh, a currency per kWh, a currency per kW, a currency, °C, Hz and 1.
    """

    text: str
    dimension: Dimension
    factor: float = 1.0
    offset: float = 0.0
    currency: str | None = None
    """Its code, such as EUR, if the text leaves no doubt."""
    unknown_money: str | None = None
    """What stands for money in a price, if it is neither a known currency nor a known hundredth."""
    is_certain: bool = True
    """False for what may be no unit at all, or that of another column, such as the C in `room_c`."""


_PREFIXES = {"milli": 1e-6, "": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6, "t": 1e9}
_MEASURES = {
    Dimension.POWER: {"w": 1.0, "watt": 1.0, "watts": 1.0},
    Dimension.ENERGY: {"wh": 1.0, "j": 1 / 3600},
}
_AMOUNTS = {
    prefix + name: (dimension, multiple * factor)
    for dimension, measures in _MEASURES.items()
    for name, factor in measures.items()
    for prefix, multiple in _PREFIXES.items()
} | {"maw": (Dimension.POWER, 1e3), "kwt": (Dimension.POWER, 1.0)}  # As ENTSO-E's documents write MW and kW.
_AMOUNTS_THAT_ARE_ALSO_NAMES = {"j", "kj", "mj", "gj", "tj", "tw", "maw"}
"""These count only where nothing but a unit can stand."""

_CODES = "eur usd gbp chf sek nok dkk isk pln czk huf ron bgn uah rsd aud nzd cad jpy cny inr brl zar"
_CURRENCIES: dict[str, str | None] = {
    **{code: code.upper() for code in _CODES.split()},
    "€": "EUR",
    "euro": "EUR",
    "euros": "EUR",
    "£": "GBP",
    "zł": "PLN",
    "zl": "PLN",
    "kč": "CZK",
    "lei": "RON",
    **dict.fromkeys(["$", "¥", "kr", "kronor", "kroner"]),
}
_HUNDREDTHS = {
    *("ct", "cts", "cent", "cents", "¢", "eurocent", "eurocents", "eurct", "centime", "centimes", "centesimi"),
    *("céntimos", "centimos", "snt", "senttiä", "pence", "gbx", "öre", "øre", "oere", "rappen", "groszy", "bani"),
}
_SHORT_HUNDREDTHS = {"c", "p", "gr", "rp", "ore", "sent", "senti"}
"""These have other meanings, so they count only directly before what they buy, or alone in a price's brackets."""
_MASSES = re.compile(r"(k?g|t|lbs?|tonnes?)? ?(co ?2 ?(eq?)?)|k?g|t|lbs?")
_NAMES_A_PRICE = re.compile(
    r"pri[cs]e|preis|prix|precio|preço|prezzo|prijs|pris|hinta|cen[ay]|цена|ціна|cost|kosten|tarif|spot|\brates?\b|\bfees?\b"
    r"|penalty|incentive|retail|day ?-? ?ahead|\blmp\b"
)

_CELSIUS = Unit("°C", Dimension.TEMPERATURE)
_FAHRENHEIT = Unit("°F", Dimension.TEMPERATURE, 5 / 9, -32)
_KELVIN = Unit("K", Dimension.TEMPERATURE, offset=-273.15)
_DEGREES = "(°|deg|degrees?|grad) ?"
_UNITS_ANYWHERE = {
    f"{_DEGREES}c|celsius": _CELSIUS,
    f"{_DEGREES}f|fahrenheit": _FAHRENHEIT,
    f"{_DEGREES}k|kelvin": _KELVIN,
    "hz|hertz": Unit("Hz", Dimension.FREQUENCY),
    "mhz": Unit("mHz", Dimension.FREQUENCY, 1e-3),
    r"[km]va(r|h|rh)?|varh|amps?|amp[eè]res?|volts?|btu|kcal|therms?": Unit("", Dimension.OTHER),
}
_UNITS_ALONE = {
    "%|percent|pct": Unit("", Dimension.SHARE, 0.01),
    r"m?a|k?v|va|var|ah|m ?3|l|kg|h?pa|m?bar|m / s|km / h|mm|hp|s|min|h": Unit("", Dimension.OTHER),
}
"""These count only in brackets, or where nothing but a unit can stand."""
_LAST_WORDS = {"c": _CELSIUS, "f": _FAHRENHEIT, "k": _KELVIN, "%": _UNITS_ALONE["%|percent|pct"]}
_PER_TIME = re.compile(r"(?:(\d+) )?(h|hr|hour|min|d|day)")
_TIMES_H = {"h": 1.0, "hr": 1.0, "hour": 1.0, "min": 1 / 60, "d": 24.0, "day": 24.0}
_TIMES = r"[x*\N{MULTIPLICATION SIGN}] ?[\d.,]+"
_MULTIPLIER = re.compile(rf"(?:{_TIMES}|0[.,]0*1|1?[,.' ]?000s?|1/10+) ?\D.*|.*\D ?{_TIMES}")
_WORD_START, _WORD_END = r"(?<![^\W_])", r"(?![^\W_])"
_HOURS = "h|hrs?|hours?|stunden?|uur|heures?|tim(?:me|mar|er?)|or[ae]|horas?|ч|год"
_RESPELLINGS: dict[str, str | Callable[[re.Match[str]], str]] = {
    rf"(?i:{_WORD_START}(kilo|mega|giga)[ _-]?(?=watt|vatio))": lambda found: found[1][0].upper(),
    rf"(?i:{_WORD_START}([kmg]?)(?:watt|vatio)s?[ _-]?(?:{_HOURS}){_WORD_END})": r"\1Wh",
    rf"(?i:{_WORD_START}([kmg])(?:watt|vatio)s?{_WORD_END})": r"\1W",
    rf"{_WORD_START}([кМГ]?)Вт": lambda found: {"к": "k", "М": "M", "Г": "G", "": ""}[found[1]] + "W",  # noqa: RUF001
    rf"{_WORD_START}([kKmM])[ _](?=[wW][hH]?{_WORD_END})": r"\1",
    rf"((?:[kKMG]|{_WORD_START}[mg]?)[wW])[ _.*·⋅-]{{0,3}}(?i:{_HOURS}){_WORD_END}": r"\1h",
    rf"([kMG]Wh?)(?:el?|th|ac|dc){_WORD_END}": r"\1",
    "GBp": "gbx",
    "(EUR|USD?|AUD?)c(?![a-z])": r"\1 ct",
}
"""Patterns and their replacements, which in this order turn spellings such as `kW·h` or `kilowatt hours` into `kWh`."""
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


def unit_of(text: str, header: str = "") -> Unit | None:
    """Return the unit in text that should hold nothing else, such as `ct/kWh`. `header` says what is measured in it."""
    text = text.strip(" ()[]{}")
    unit = _recognised(_words(text), _words(header), stands_alone=True)
    if unit and _MULTIPLIER.fullmatch(text):
        unit = Unit("", Dimension.OTHER)
    return unit and replace(unit, text=text)


def unit_in(header: str) -> Unit | None:
    """Return the unit that a header names: in its last brackets that hold one, or else among its words."""
    for bracketed in reversed(_BRACKETS.findall(header)):
        if (unit := unit_of(bracketed, header)) and unit.dimension is not Dimension.MONEY:
            return unit
    words = _words(header)
    unit = _recognised(words, words, stands_alone=False)
    if unit and (multiplied := re.search(rf"\S+ {_TIMES}$", header)):
        return Unit(multiplied[0], Dimension.OTHER)
    if unit is None or unit.dimension is Dimension.MONEY:
        in_brackets = (unit_of(bracketed, header) for bracketed in _BRACKETS.findall(header))
        return next(filter(None, in_brackets), unit)
    return unit


def _words(text: str) -> list[str]:
    """Return the words and signs of a text in lower case, with a slash for each `per`. `netKWh` is two words."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    for spelling, usual in _RESPELLINGS.items():
        text = re.sub(spelling, usual, text)
    text = re.sub(r"(?<![^\W_])\d+([.,]\d+)? ?[kM]?Wp\b|(?<![^\W_])\d+([.,]\d+)?[kM]?Wh?\b", " ", text)  # A rating.
    text = re.sub(r"(?<![A-Za-z])m(Wh?)(?![a-z])", lambda found: f"milli{found[1].lower()}", text)
    whole_units = r"(?:[kKMG]W[hHT]?|(?<![a-z])mHz|[kM]VA[Rr]?h?|(?i:[km]?wh|kw)(?=[\W_]*$))(?![a-z])"
    text = re.sub(whole_units, lambda found: f" {found[0].lower()} ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", text).lower()
    words: list[str] = re.findall(r"[^\W\d_]+|\d+|[°/%€$£¥¢]", text)
    return ["/" if word in ("per", "pro", "par", "por", "je") else word for word in words]


def _recognised(words: list[str], header: list[str], *, stands_alone: bool) -> Unit | None:
    """Return the unit among these words. Those of the whole `header` may name its money, or say that it is a price."""
    unclear = set() if stands_alone else _AMOUNTS_THAT_ARE_ALSO_NAMES
    places = [place for place, word in enumerate(words) if word in _AMOUNTS and word not in unclear]
    if not stands_alone:  # A lone W within a name may be a wing or the west.
        places = [place for place in places if words[place] != "w" or words[place + 1 : place + 2] in ([], ["/"])]
    if places:
        place = places[-1]
        if place - 2 in places and words[place - 1] == "/":
            return Unit(" ".join(words[place - 2 :]), Dimension.OTHER)
        return _of_an_amount(words[:place], words[place], words[place + 1 :], header, stands_alone=stands_alone)
    spelt = " ".join(words)
    for pattern, unit in _UNITS_ANYWHERE.items():
        if found := re.search(rf"(?<!\S)(?:{pattern})(?!\S)", spelt):
            return replace(unit, text=unit.text or found[0])
    for pattern, unit in _UNITS_ALONE.items():
        if stands_alone and re.fullmatch(pattern, spelt):
            return unit
    is_a_price = bool(_NAMES_A_PRICE.search(" ".join(header)))
    is_in_hundredths = bool(_HUNDREDTHS & set(words)) or (stands_alone and spelt in _SHORT_HUNDREDTHS)
    if _CURRENCIES.keys() & set(words) or (is_a_price and is_in_hundredths):
        return _money(words, is_in_hundredths)
    if words and words[-1] in _LAST_WORDS:
        return replace(_LAST_WORDS[words[-1]], text=words[-1].upper(), is_certain=False)
    return None


def _of_an_amount(before: list[str], word: str, after: list[str], header: list[str], *, stands_alone: bool) -> Unit:
    """Return the unit around a word such as `kwh`: that amount itself, its price, or so much of it for each time."""
    dimension, factor = _AMOUNTS[word]
    text = _spelling(word)
    is_per = before[-1:] == ["/"]
    money = before[:-1] if is_per else before
    if is_per and any(_MASSES.fullmatch(" ".join(money[-count:])) for count in range(1, 5)):
        return Unit(f"{' '.join(money[-4:])}/{text}", Dimension.OTHER)
    names_a_price = bool(_NAMES_A_PRICE.search(" ".join(header)))
    follows_money = bool(money) and (money[-1] in _CURRENCIES or money[-1] in _HUNDREDTHS)
    follows_a_short_hundredth = bool(money) and money[-1] in _SHORT_HUNDREDTHS
    # A slash may also part a quantity from its unit, as in `P / kW`.
    is_bought = is_per and (follows_money or names_a_price or (dimension is Dimension.ENERGY and bool(money)))
    if is_per and not (stands_alone or follows_money or follows_a_short_hundredth or names_a_price):
        is_bought = False
    if is_bought or (dimension is Dimension.ENERGY and (follows_money or names_a_price)):
        return _price(money, word, after, header, stands_alone=stands_alone)
    if after[:1] != ["/"]:
        return Unit(text, dimension, factor)
    per = " ".join(after[1:])
    if dimension is Dimension.ENERGY and (time := _PER_TIME.fullmatch(per)):
        hours = max(int(time[1] or 1), 1) * _TIMES_H[time[2]]
        return Unit(f"{text}/{per}", Dimension.POWER, factor / hours)
    if dimension is Dimension.ENERGY and per in ("step", "interval", "period", "hh", "half h", "half hour"):
        return Unit(text, dimension, factor)
    return Unit(f"{text}/{per}", Dimension.OTHER)


def _price(money: list[str], word: str, after: list[str], header: list[str], *, stands_alone: bool) -> Unit:
    """Return the unit of a price for the amount that `word` names. A power that is held for an hour is an energy."""
    dimension, factor = _AMOUNTS[word]
    is_in_hundredths = bool(_HUNDREDTHS & {*money, *header}) or _ends_in_a_short_hundredth(money)
    paid = _money(money if _CURRENCIES.keys() & set(money) else [*header, *money], is_in_hundredths)
    text = f"{paid.text}/{_spelling(word)}" if paid.text else f"per {_spelling(word)}"
    is_hourly = after[:1] == ["h"] or after[:2] == ["/", "h"]
    if after[:1] == ["/"] and not is_hourly:
        return Unit(f"{text}/{' '.join(after[1:])}", Dimension.OTHER)
    is_of_energy = dimension is Dimension.ENERGY or is_hourly
    has_a_prefix = len(money) > 1 and money[-2] in ("k", "m") and money[-1] in _CURRENCIES
    is_unknown = stands_alone and bool(money) and not paid.text and not _NAMES_A_PRICE.search(" ".join(money))
    return Unit(
        text + ("/h" if is_hourly else ""),
        Dimension.OTHER if has_a_prefix else Dimension.ENERGY_PRICE if is_of_energy else Dimension.CAPACITY_PRICE,
        paid.factor / factor,
        currency=paid.currency,
        unknown_money=money[-1] if is_unknown else None,
    )


def _ends_in_a_short_hundredth(money: list[str]) -> bool:
    """Tell whether the last word is one like `c`, with or without a currency after it, as in `c€`."""
    last = [word for word in money[-2:] if word not in _CURRENCIES][-1:]
    return bool(_SHORT_HUNDREDTHS & set(last))


def _money(words: list[str], is_in_hundredths: bool) -> Unit:
    sign = next((word for word in reversed(words) if word in _CURRENCIES), "")
    currency = _CURRENCIES.get(sign)
    if is_in_hundredths:
        hundredth = next((word for word in reversed(words) if word in _HUNDREDTHS | _SHORT_HUNDREDTHS), "ct")
        return Unit(hundredth, Dimension.MONEY, 0.01, currency=currency)
    return Unit(currency or sign, Dimension.MONEY, currency=currency)


def _spelling(word: str) -> str:
    """Return an amount's word as it is usually written: `mwh` as MWh."""
    if symbol := re.fullmatch(r"(milli|[kmgt]?)([wj])(h?)", word):
        prefix = {"milli": "m", "k": "k"}.get(symbol[1], symbol[1].upper())
        return prefix + symbol[2].upper() + symbol[3]
    return word
