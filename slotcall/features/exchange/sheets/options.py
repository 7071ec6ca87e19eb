"""What an import is asked to do, and what it reports."""

import codecs
from enum import StrEnum
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from slotcall.common.fields import Id, Input, Line, Output

MOST_BYTES, MOST_ROWS = 30_000_000, 100_000

DateOrder = Literal["dmy", "mdy"]


class Kind(StrEnum):
    PATIENTS = "patients"
    WAITING_LIST = "waiting-list"
    APPOINTMENTS = "appointments"
    SLOTS = "slots"
    THEATRE_LISTS = "theatre-lists"
    CASE_HISTORY = "case-history"


def _text_encoding(name: str) -> str:
    try:
        b"a ".decode(name, "ignore")
    except (LookupError, UnicodeError):
        raise ValueError(f"{name} is not a known encoding; try cp1252 or cp1250") from None
    return codecs.lookup(name).name


class Options(Input):
    department_id: Id | None = Field(None, description="For rows that name none.")
    column: list[str] = Field(
        [], max_length=50, description="FIELD=HEADER maps a column by hand; FIELD= ignores it."
    )
    dates: DateOrder | None = Field(None, description="Needed if the file does not show which.")
    encoding: Annotated[Line, AfterValidator(_text_encoding)] | None = None
    preview: bool = Field(False, description="Change nothing.")
    skip_bad_rows: bool = False
    send_messages: bool = False


class Remark(Output):
    row: int
    text: str


class Report(Output):
    applied: bool = False
    obstacle: str | None = Field(None, description="What must be answered or mended first.")
    notes: list[str] = Field([], description="On how the file was read.")
    headers: list[str] = Field([], description="As the file has them.")
    columns: dict[str, str] = Field({}, description="The header that each field is read from.")
    added: int = 0
    updated: int = 0
    unchanged: int = 0
    bad: int = 0
    changes: list[Remark] = Field([], description="The first 200.")
    bad_rows: list[Remark] = Field([], description="The first 5,000.")
