"""The kinds of refusal. Each feature declares its own beside the rule that raises it."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

Model = TypeVar("Model", bound=BaseModel)

_PLAIN_WORDS = {
    "missing": "This is required",
    "empty": "This cannot be empty",
    "extra_forbidden": "There is no such field",
    "int_parsing": "Use a whole number",
    "int_from_float": "Use a whole number",
    "greater_than_equal": "Use {ge} or more",
    "greater_than": "Use more than {gt}",
    "too_short": "Give at least {min_length}",
    "too_long": "Give at most {max_length}",
    "less_than_equal": "Use {le} or less",
    "string_too_long": "Use at most {max_length} characters",
    "date_from_datetime_parsing": "Write a date, such as 2031-03-04",
    "time_parsing": "Write a time, such as 09:30",
}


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
        self.members: dict[str, Any] = {}
        """Further facts for programs, which the API adds to its problem document."""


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


class TooManyTries(Refusal):
    def __init__(self, message: str, seconds: int) -> None:
        super().__init__(message)
        self.seconds = seconds


class InvalidInput(Invalid):
    """Input that failed Pydantic validation. The input itself is never echoed."""

    MOST_FAULTS = 10

    def __init__(self, errors: Iterable[Mapping[str, Any]]) -> None:
        faults = [_fault(error) for error in errors][: self.MOST_FAULTS]
        super().__init__("; ".join(map(str, faults)))
        self.faults = faults


def validated(model: type[Model], /, **data: object) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InvalidInput(error.errors()) from None


def _fault(error: Mapping[str, Any]) -> Fault:
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    kind = error["type"]
    if kind != "extra_forbidden" and error["input"] is None:
        kind = "missing"
    elif kind == "string_too_short" and error["ctx"]["min_length"] == 1:
        kind = "empty"
    if kind in _PLAIN_WORDS:
        message = _PLAIN_WORDS[kind].format(**error.get("ctx", {}))
    else:
        message = error["msg"].removeprefix("Value error, ").replace("String should have", "Use")
    return Fault(path.removeprefix(".") or None, message)
