"""What a column's label means, and the units that it gives."""

import re
from typing import Literal, NamedTuple

from pricer.sheets.cells import Cell

Axis = Literal["strikes", "moneyness", "forward_moneyness"]
Side = Literal["call", "put"]

BY_DELTA = "a smile by delta, as FX markets quote it, is not read. Give each quote's strike or moneyness"

_EXPIRY = r"(expiry|expiries|expirations?|expires?|expir|exp|maturity|maturities|tenors?|term)"
_VOLATILITY = r"(volatility|volatilities|vols?|iv)"
_NAMES = {
    "expiry": (
        rf"(time to |to )?{_EXPIRY}( date| dt)?|t|ex ?date",
        rf"{_EXPIRY} (timestamp|unix|time)|dte|ttm|tte|to|",
    ),
    "strike": (r"strikes?( price| px)?|k|exercise price", r"(log )?moneyness|k [sf]"),
    "volatility": (rf"(mid )?(implied ?|impl ?|imp ?)?{_VOLATILITY}( mid)?|sigma", rf"mark {_VOLATILITY}|ivol"),
    "weight": (r"weights?",),
    "option_type": (
        r"option ?type|opt type|call ?(or )?put|put ?(or )?call|c ?p( flag)?|p ?c|right",
        r"type|kind|side",
    ),
    "bid": (r"(best |px )?bid( price| px)?", r"bid eod"),
    "ask": (r"(best |px )?(ask|offer)( price| px)?", r"ask eod"),
    "price": (
        r"(mid|midpoint|mark)( price)?|px mid",
        r"settle(ment)?( price)?|(option |market )?price|premium",
        r"close( price)?|last( price| sale)?|ltp|px last",
    ),
    "symbol": (r"(contract|option|occ) ?(symbol|name|ticker)|instrument( name)?", r"symbol|ticker|option|contract"),
    "root": (r"(option )?root( symbol)?",),
    "underlying": (r"underlying( symbol| ticker)?|act symbol",),
    "snapshot": (r"(quote|data|trade|as of) ?date|as of|date",),
}
"""Each meaning's spellings, from the best to the worst. A file's best column is the one that is read."""
_TIME_UNITS = {
    "D": r"d|days?|dte",
    "W": r"w|wks?|weeks?",
    "M": r"m|mos?|mths?|months?",
    "Y": r"y|yrs?|years?|yf",
}
_OPEN_DAYS = r"trading|business|working|bus|bd|td|bdays"
_LONG_TIME_UNITS = rf"days?|weeks?|months?|years?|{_OPEN_DAYS}|calendar"
_OTHER_UNITS = r"in|of|as|pct|percent|spot|forward|fwd|bps?|basis points?|squared"
_SAYS_NOTHING = r"in|to|of|calendar|cal|act|f|from|today|decimal|fractions?|time"


class Meaning(NamedTuple):
    name: str
    rank: int
    side: Side | None
    """If the label says that the column is the calls' or the puts'."""


def words(label: str) -> str:
    """In lower case and one space apart, however they were joined."""
    return " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label[:200]).lower()))


def _has(pattern: str, text: str) -> bool:
    return bool(re.search(rf"\b({pattern})\b", text))


def meaning(label: str) -> Meaning | None:
    whole = label[1:-1] if re.fullmatch(r"\[[^\]]*\]", label) else label
    said = words(re.sub(r"\(.*\)|\[.*\]", " ", whole[:200]))
    timeless = " ".join(re.sub(rf"\b({_LONG_TIME_UNITS})\b", " ", said).split())
    bare = " ".join(re.sub(rf"\b({_OTHER_UNITS})\b", " ", timeless).split())
    if said in ("as of", "as of date"):
        bare = said
    if not bare and timeless == said:
        return None
    if found := _spelt(bare):
        name, rank = found
        # A count of days stands back for a column of dates. Only an expiry can have a unit of time.
        return Meaning(name, rank + (timeless != said), None) if name == "expiry" or timeless == said else None
    if sided := re.fullmatch(r"(c|p|calls?|puts?) (.+)|(.+) (calls?|puts?)", bare):
        found = _spelt(sided[2] or sided[3])
        return found and Meaning(*found, "call" if (sided[1] or sided[4])[0] == "c" else "put")
    return None


def _spelt(text: str) -> tuple[str, int] | None:
    ranked = ((name, rank, spelling) for name, all_of in _NAMES.items() for rank, spelling in enumerate(all_of))
    return next(((name, rank) for name, rank, spelling in ranked if re.fullmatch(spelling, text)), None)


def side_named(label: str) -> Side | None:
    """For a cell that heads all the calls' columns, or all the puts'."""
    found = re.fullmatch(r"(call|put)s?( options?)?", words(label))
    return None if not found else "call" if found[1] == "call" else "put"


def corner_labels(corner: Cell) -> dict[str, Cell]:
    """A matrix's corner may label its expiries, its strikes and its volatilities, as "Tenor (M) / Moneyness" does."""
    labels: dict[str, Cell] = {}
    for part in re.split(r"(?:\s+(?:vs\.?|by|x)\s+|[/\\|](?![SF]\b))(?![^()]*\))", corner.text[:200]):
        found, said = meaning(part), words(part)
        if found and found.name in ("expiry", "strike", "volatility"):
            names = [found.name]
        elif _has(r"moneyness|delta|strikes?|spot|forward|atmf?", said) or "Δ" in part:
            names = ["strike"]
        else:
            names = ["volatility"]
        names += ["expiry"] * _has(rf"{_EXPIRY}|{_LONG_TIME_UNITS}", said)
        labels |= {name: corner._replace(text=part.strip()) for name in names if name not in labels}
    return {name: labels.get(name, corner._replace(text="")) for name in ("expiry", "strike", "volatility")}


def time_unit(label: Cell) -> str | None:
    """Of expiries that are numbers: D, W, M or Y, or B for business days. None if the label gives none."""
    said = words(label.text)
    if _has(_OPEN_DAYS, said):
        return "B"
    units = [unit for unit, spelt in _TIME_UNITS.items() if _has(spelt, said)]
    bracketed = words(" ".join(re.findall(r"[(\[](.*?)[)\]]", label.text[1:200])))
    unknown = re.sub(rf"\b({_SAYS_NOTHING})\b", "", bracketed).strip()
    if units[1:] or (unknown and not units):
        raise label.refused("its unit is not known. Label the expiries as days, weeks, months or years")
    return units[0] if units else None


def axis(label: Cell) -> Axis:
    """What the numbers under a label of strikes are."""
    said = words(label.text)
    if _has("deltas?", said) or "Δ" in label.text:
        raise label.refused(BY_DELTA)
    if _has(r"log|ln|std|stdev|sd|deviations?|offset|bps?|s k|f k", said):
        raise label.refused("that measure of the strike is not read. Give the strike itself, or its ratio to the spot")
    if _has(r"forward|fwd|atmf|k f", said):
        return "forward_moneyness"
    return "moneyness" if _has(r"moneyness|spot|pct|percent|relative|k s", said) or "%" in label.text else "strikes"


def says_percent(label: Cell) -> bool:
    return "%" in label.text or _has(r"pct|percent|percentage", words(label.text))


def check_volatility_label(label: Cell) -> None:
    """Refuse one whose numbers are not Black's volatilities for a year."""
    said = words(label.text)
    if _has(r"bps?|basis points?|normal|bachelier", said) and not _has("log normal", said):
        raise label.refused(
            "volatilities in basis points are usually normal ones, which are not read. Give Black's, as decimals or "
            "percentages"
        )
    if _has(r"squared|variance|var|daily", said) or re.search(r"\^ ?2|\*\* ?2|²", label.text):
        raise label.refused("it must be a yearly volatility, and not a variance or a daily move")
