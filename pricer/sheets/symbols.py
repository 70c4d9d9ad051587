"""What an option's symbol says: the OCC's, such as SPXW260202C02800000, and Deribit's, such as BTC-25DEC26-60000-C."""

import re
from typing import NamedTuple

from pricer.sheets.labels import Side

_OCC = re.compile(r"(?:O:)?([A-Z][A-Z0-9.]{0,6}) *(\d\d)(\d\d)(\d\d)([CP])(\d{5})(\d{3})", re.ASCII)
_DASHED = re.compile(r"([A-Z_]{2,12})-(\d{1,2}[A-Z]{3}\d\d)-(\d{1,9}(?:\.\d{1,6})?)-([CP])", re.ASCII)


class Symbol(NamedTuple):
    root: str
    expiry: str
    strike: float
    option_type: Side


def read_symbol(text: str) -> Symbol | None:
    if match := _OCC.fullmatch(text):
        root, year, month, day, side, whole, thousandths = match.groups()
        expiry, strike = f"20{year}-{month}-{day}", f"{whole}.{thousandths}"
    elif match := _DASHED.fullmatch(text):
        root, expiry, strike, side = match.groups()
    else:
        return None
    return Symbol(root, expiry, float(strike), "call" if side == "C" else "put")
