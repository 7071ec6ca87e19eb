"""The kinds of refusal. Each feature declares its own beside the rule that raises it."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple


class Fault(NamedTuple):
    """One thing that is wrong, and the input field at fault if there is one."""

    field: str | None
    message: str

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class Refusal(Exception):
    """A request that was not carried out. The message tells the person what to do."""

    def __init__(self, message: str, *, field: str | None = None) -> None:
        super().__init__(message)
        self.faults = [Fault(field, message)]


class Invalid(Refusal):
    """The request is wrong in itself."""


class Conflict(Refusal):
    """The request clashes with how things stand now."""


class NotFound(Refusal):
    pass


class NotSignedIn(Refusal):
    pass


class NotAllowed(Refusal):
    pass


class InvalidInput(Invalid):
    """Input that failed Pydantic validation. The input itself is never echoed."""

    MOST_FAULTS = 10

    def __init__(self, errors: Iterable[Mapping[str, Any]]) -> None:
        faults = [_fault(error) for error in errors][: self.MOST_FAULTS]
        super().__init__("; ".join(map(str, faults)))
        self.faults = faults


def _fault(error: Mapping[str, Any]) -> Fault:
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    return Fault(path.removeprefix(".") or None, error["msg"].removeprefix("Value error, "))
