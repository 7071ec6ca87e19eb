"""Read one cell. A ValueError says what is wrong with it."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from datetime import date, datetime, time, timedelta
from typing import TypeVar

from slotcall.common.fields import CONTROL_CHARACTER, MINUTES_PER_DAY, MOST_URGENT
from slotcall.common.spelling import folded
from slotcall.core.patients.models import Channel
from slotcall.features.exchange import side_fields
from slotcall.features.exchange.sheets.reading import Cell

Value = TypeVar("Value")

_NOTHING = {"", "-", "--", "n/a", "#n/a", "null", "none"}
_NO_DATE = re.compile(r"[0/.: -]+|.*\b(1899|1900|1901|9999)\b.*")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff\u200e\u200f"))
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def tidied(cell: Cell) -> Cell:
    """Without stray spaces, or the marks that keep text as text. None if it is empty."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = " ".join(cell.split())
    if cell.startswith("'") and (cell.startswith(FORMULA_STARTS, 1) or cell[1:].isdigit()):
        return cell[1:]
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    return cell or None


def is_blank(cell: Cell) -> bool:
    """For a cell that is not free text."""
    return cell is None or (isinstance(cell, str) and cell.lower() in _NOTHING)


def text(cell: Cell) -> str:
    written = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
    if len(written) > 200:
        raise ValueError("use at most 200 characters")
    if CONTROL_CHARACTER.search(written):
        raise ValueError("it holds a control character")
    return written


def code(cell: Cell) -> str:
    """A record or phone number, which a spreadsheet may have mistaken for something else."""
    written = text(cell)
    too_long = isinstance(cell, int | float) and cell >= 1e15
    if too_long or isinstance(cell, datetime) or re.fullmatch(r"\d[.,]\d+[eE]\+\d+", written):
        raise ValueError(f"a spreadsheet has turned it into {written}; format the column as text")
    return written.removesuffix(".0") if re.fullmatch(r"\d+\.0", written) else written


def remark(cell: Cell) -> str:
    """Free text, cut short if need be."""
    return text(CONTROL_CHARACTER.sub(" ", cell)[:200].strip() if isinstance(cell, str) else cell)


def email(cell: Cell) -> str:
    return side_fields.email(text(cell))


def phone(cell: Cell) -> str:
    return side_fields.phone(code(cell))


def address(cell: Cell) -> str:
    if folded(written := text(cell)) in ("unknown", "not known", "nfa", "no fixed abode"):
        raise ValueError(f"{written} is not a real address")
    return written


def language(cell: Cell) -> str:
    return side_fields.language(text(cell))


def number(cell: Cell) -> float:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        if not -1e9 < cell < 1e9:
            raise ValueError(f"{cell} is too large")
        return float(cell)
    written = unicodedata.normalize("NFKC", text(cell)).replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", written):
        raise ValueError(f"{written} could have a decimal mark or a thousands mark")
    if not re.fullmatch(r"[-+]?\d{1,9}([.,]\d+)?([eE][-+]?0?\d)?", written):
        raise ValueError(f"{written} is not a number")
    return float(written.replace(",", "."))


def length(cell: Cell, unit_minutes: int = 1) -> float:
    """In minutes: 90, 90 min, 1:30, 1h30 or 1,5 h. The unit is that of a bare number."""
    if isinstance(cell, time):
        return 60 * cell.hour + cell.minute
    if isinstance(cell, timedelta):
        return cell / timedelta(minutes=1)
    written = text(cell).lower()
    if clock := re.fullmatch(r"(\d{1,2}) ?(?::|h|hrs?|hours?) ?(\d\d)(?::00| ?m\w*)?", written):
        return 60 * int(clock[1]) + int(clock[2])
    if unit := re.fullmatch(r"(.+?) ?(m|mn|min\w*\.?|h|hrs?|hours?|heures?|horas?)", written):
        return number(unit[1]) * (60 if unit[2].startswith("h") else 1)
    return number(cell) * unit_minutes


def minutes(cell: Cell, unit_minutes: int = 1) -> int:
    found = length(cell, unit_minutes)
    return _whole(round(found) if unit_minutes > 1 else found, 1, MINUTES_PER_DAY)


def priority(cell: Cell) -> int | str:
    """A number, or else a name that the row's department must know."""
    if isinstance(cell, str) and not re.fullmatch(r"[-+]?[\d.,]+", cell):
        return text(cell)
    return _whole(number(cell), 1, MOST_URGENT)


def has_happened(cell: Cell) -> bool:
    """Yes or no, or any date but one that systems write for none."""
    if isinstance(cell, time) or _NO_DATE.fullmatch(text(cell)):
        return False
    if isinstance(cell, date) or sum(map(str.isdigit, text(cell))) >= 4:
        return True
    return _happened(cell)


def one_of(meanings: Mapping[Value, str]) -> Callable[[Cell], Value]:
    """`meanings` gives each value's words, with commas between."""
    values = {word: value for value, words in meanings.items() for word in words.split(",")}

    def read(cell: Cell) -> Value:
        if (word := folded(text(cell))) not in values:
            known = ", ".join(words.partition(",")[0] for words in meanings.values())
            raise ValueError(f"{cell} is not one of: {known}")
        return values[word]

    return read


yes_or_no = one_of({True: "yes,y,true,1,x,oui,si", False: "no,n,false,0,non"})
is_inpatient = one_of(
    {
        True: "yes,y,true,1,x,oui,si,ip,i,inpatient",
        False: "no,n,false,0,non,op,o,outpatient,day case",
    }
)
_happened = one_of(
    {
        True: "yes,y,true,1,x,oui,si,deceased,dead,died,rip,cancelled,canceled,removed",
        False: "no,n,false,non,alive,living",
    }
)
channel = one_of(
    {
        Channel.EMAIL: "email,e-mail,mail",
        Channel.SMS: "sms,text",
        Channel.POST: "post,letter",
        Channel.NONE: "phone,telephone",
    }
)


def _whole(value: float, least: int, most: int) -> int:
    if value != int(value) or not least <= value <= most:
        raise ValueError(f"{value:g} is not a whole number from {least} to {most:,}")
    return int(value)
