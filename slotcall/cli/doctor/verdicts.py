"""What is said of each part."""

import re
from enum import StrEnum
from typing import NamedTuple


class State(StrEnum):
    OK = "ok"
    NOT_SET_UP = "not set up"
    NOT_TRIED = "not tried"
    MEND = "MEND"


class Verdict(NamedTuple):
    state: State
    text: str


def ok(text: str) -> Verdict:
    return _said(State.OK, text)


def not_set_up(text: str) -> Verdict:
    return _said(State.NOT_SET_UP, text)


def mend(*faults: object) -> Verdict:
    return _said(State.MEND, " ".join(f"{str(each).rstrip('. ')}." for each in faults))


NEEDS_DATABASE = Verdict(State.NOT_TRIED, "It needs the database.")


def _said(state: State, text: str) -> Verdict:
    """One line, in which no address has a user or a password. Other servers wrote some of it."""
    printable = "".join(each if each.isprintable() else " " for each in text)
    return Verdict(state, re.sub(r"://\S*@", "://", " ".join(printable.split())))
