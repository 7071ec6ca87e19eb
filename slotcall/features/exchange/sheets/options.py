"""What an import is asked to do, and what it reports."""

import codecs
from enum import StrEnum
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from slotcall.common.fields import Day, Id, Input, Line, Output, Priority
from slotcall.features.exchange.schemas import Answers

MOST_BYTES, MOST_ROWS, MOST_COLUMNS = 30_000_000, 100_000, 1000
SKIP = "skip"
"""What a value is mapped to, for its rows to be passed over."""

DateOrder = Literal["dmy", "mdy"]


class Kind(StrEnum):
    PATIENTS = "patients"
    WAITING_LIST = "waiting-list"
    APPOINTMENTS = "appointments"
    SLOTS = "slots"
    THEATRE_LISTS = "theatre-lists"
    CASE_HISTORY = "case-history"
    CLINIC_LOG = "clinic-log"


def _text_encoding(name: str) -> str:
    try:
        b"a ".decode(name, "ignore")
    except (LookupError, UnicodeError):
        raise ValueError(f"{name} is not a known encoding; try cp1252 or cp1250") from None
    return codecs.lookup(name).name


class Choices(Input):
    """How a file is read. These are remembered for the next one that has the same headers."""

    column: list[str] = Field(
        [], max_length=100, description="FIELD=HEADER maps a column by hand; FIELD= ignores it."
    )
    value: list[str] = Field(
        [],
        max_length=2000,
        description=f"FIELD:THEIRS=OURS maps a value. OURS can also be empty, or `{SKIP}`.",
    )
    dates: DateOrder | None = Field(None, description="Needed if the file does not show which.")
    swapped_dates: bool | None = Field(
        None, description="Whether a spreadsheet has swapped day and month where it could."
    )
    lengths: Literal["minutes", "hours"] | None = Field(None, description="Of bare numbers.")
    least_urgent: Priority | None = Field(
        None, description="The priority number that is least urgent: 1, or else such as 4."
    )


class Options(Choices, Answers):
    department_id: Id | None = Field(None, description="For rows that name none.")
    clinic_id: Id | None = Field(None, description="For a clinic's log, if there are several.")
    encoding: Annotated[Line, AfterValidator(_text_encoding)] | None = None
    afresh: bool = Field(False, description="Use no remembered choices.")
    preview: bool = Field(False, description="Change nothing.")
    skip_bad_rows: bool = False
    send_messages: bool = False
    keep_in_step: bool = Field(False, description="Also move, change and cancel what differs.")
    first_day: Day | None = Field(None, description="Of those it covers. Default: its first row's.")
    last_day: Day | None = Field(None, description="Default: its last row's.")
    may_remove: int = Field(0, ge=0, description="So many may go, even if that is suspicious.")


class Remark(Output):
    row: int = Field(description="0 for something that the file does not have.")
    text: str


class Question(Output):
    text: str
    answers: dict[str, str] = Field(description="Each as OPTION=VALUE, with what it means.")


class Report(Output):
    applied: bool = False
    obstacle: str | None = Field(None, description="What must be answered or mended first.")
    questions: list[Question] = Field([], description="The first 100.")
    notes: list[str] = Field([], description="On how the file was read.")
    headers: list[str] = Field([], description="As the file has them.")
    columns: dict[str, str] = Field({}, description="The header that each field is read from.")
    choices: Choices = Field(Choices(), description="As given, with any that were remembered.")
    added: int = 0
    updated: int = 0
    unchanged: int = 0
    removed: int = 0
    differing: int = Field(0, description="What disagrees with the file, and is left as it is.")
    passed_over: int = Field(0, description="Rows that are cancelled, past or not data.")
    bad: int = 0
    suspicious: bool = Field(False, description="So much would go that it needs `may_remove`.")
    changes: list[Remark] = Field([], description="The first 200.")
    removals: list[Remark] = Field([], description="The first 5,000.")
    differences: list[Remark] = Field([], description="The first 5,000.")
    passed_over_rows: list[Remark] = Field([], description="The first 200.")
    bad_rows: list[Remark] = Field([], description="The first 5,000.")

    def ask(self, question: Question) -> None:
        if len(self.questions) < 100 and question not in self.questions:
            self.questions.append(question)
