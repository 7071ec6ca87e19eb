"""The parts of incoming resources that Slotcall reads. The rest is passed over."""

from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Literal, TypeVar
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from slotcall.common.clock import start_of_day
from slotcall.common.errors import Invalid
from slotcall.common.fields import CONTROL_CHARACTER, Instant, Line, Minutes, in_known_years
from slotcall.core.store.db import Json
from slotcall.features.exchange import side_fields

MOST_ENTRIES, MOST_REPEATS = 1000, 100
KINDS = ("Patient", "Schedule", "Slot", "ServiceRequest", "Appointment")
"""What is referred to comes first."""
VISITS = ("Appointment", "ServiceRequest")
SOURCE = "FHIR: "


def _one_line(text: str) -> str:
    return " ".join(
        CONTROL_CHARACTER.sub(" ", text[:1000].encode(errors="replace").decode()).split()
    )


Text = Annotated[str, AfterValidator(_one_line)]
Item = TypeVar("Item")
Several = Annotated[list[Item], Field(max_length=MOST_REPEATS)]


class Shape(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel)


class Coding(Shape):
    code: Text = ""
    display: Text = ""


class Concept(Shape):
    coding: Several[Coding] = []
    text: Text = ""

    @property
    def names(self) -> list[str]:
        spellings = [each.code for each in self.coding], [each.display for each in self.coding]
        return list(filter(None, [*spellings[0], self.text, *spellings[1]]))


class Assigner(Shape):
    display: Text = ""


class Identifier(Shape):
    type: Concept = Concept()
    use: Text = ""
    system: Text = ""
    assigner: Assigner = Assigner()
    value: Line | None = None

    @property
    def typed(self) -> list[tuple[str, str, str]]:
        """Its type, issuer and value, if it has a value."""
        codes = [each.code for each in self.type.coding]
        kind = "MR" if "MR" in codes else next(iter(codes), "")
        return [(kind, self.system or self.assigner.display, self.value)] if self.value else []

    @property
    def references(self) -> list[str]:
        return [f"{SOURCE}{self.system}|{self.value}"] if self.value else []


class Reference(Shape):
    reference: Text = ""
    type: Text = ""
    identifier: Identifier = Identifier()
    display: Line | None = None


class Name(Shape):
    use: Text = ""
    text: Text = ""
    given: Several[Text] = []
    family: Text = ""

    @property
    def whole(self) -> str:
        return " ".join([*self.given, self.family]).strip() or self.text


class DeviceName(Shape):
    name: Text = ""


class Named(Shape):
    """A Location, a Device, a Practitioner or the like."""

    name: Text | Several[Name] = ""
    device_name: Several[DeviceName] = []

    @property
    def names(self) -> list[str]:
        own = [self.name] if isinstance(self.name, str) else [each.whole for each in self.name]
        return [*own, *(each.name for each in self.device_name)]


class Contact(Shape):
    system: Text = ""
    use: Text = ""
    value: Text = ""


class Communication(Shape):
    language: Concept = Concept()
    preferred: bool = False


class Patient(Shape):
    identifier: Several[Identifier] = []
    active: bool = True
    name: Several[Name] = []
    telecom: Several[Contact] = []
    communication: Several[Communication] = []
    birth_date: Text = ""
    deceased_boolean: bool = False
    deceased_date_time: Text = ""

    @property
    def has_died(self) -> bool:
        return self.deceased_boolean or bool(self.deceased_date_time)

    @property
    def usual_name(self) -> Name:
        return min(
            self.name,
            key=lambda each: (each.use != "official", each.use in ("old", "maiden")),
            default=Name(),
        )

    @property
    def details(self) -> dict[str, str]:
        contacts = sorted(
            (each for each in self.telecom if each.use != "old"),
            key=lambda each: each.use != "mobile",
        )
        spoken = sorted(self.communication, key=lambda each: not each.preferred)
        languages = [name for each in spoken for name in each.language.names]
        return {
            "email": next((each.value for each in contacts if each.system == "email"), ""),
            "phone": next((each.value for each in contacts if each.system in ("phone", "sms")), ""),
            "born_on": self.birth_date,
            "language": next(filter(side_fields.spoken, languages), "".join(languages[:1])),
        }


class Period(Shape):
    start: Text = ""
    end: Text = ""

    def instants(self, zone: ZoneInfo) -> tuple[datetime, datetime]:
        """An end that is a day includes that day."""
        start, end = (moment(each, zone) for each in (self.start, self.end))
        return start, end if "T" in self.end else start_of_day(
            day_of(self.end, zone) + timedelta(1), zone
        )


class Schedule(Shape):
    active: bool = True
    actor: Several[Reference] = Field(min_length=1)
    service_category: Several[Concept] = []
    planning_horizon: Period = Period()


class Slot(Shape):
    schedule: Reference
    status: Text
    start: Instant
    end: Instant


class Participant(Shape):
    actor: Reference = Reference()
    status: Text = ""


class Extension(Shape):
    url: Text = ""
    value_boolean: bool | None = None
    value_string: Text = ""


class _Request(Shape):
    id: Line | None = None
    identifier: Several[Identifier] = []
    extension: Several[Extension] = []

    @property
    def references(self) -> list[str]:
        """Each id that it could have been stored under."""
        own = [each for identifier in self.identifier for each in identifier.references]
        prefix = "ServiceRequest/" if isinstance(self, ServiceRequest) else ""
        # A sender may reuse an Appointment's id in each Bundle, if it gives an identifier too.
        return own + [f"{SOURCE}{prefix}{self.id}"] * bool(self.id and (prefix or not own))

    @property
    def reference(self) -> str | None:
        return next(iter(self.references), None)


class Appointment(_Request):
    status: Literal[
        "proposed",
        "pending",
        "waitlist",
        "booked",
        "arrived",
        "checked-in",
        "fulfilled",
        "noshow",
        "cancelled",
        "entered-in-error",
    ]
    description: Text = ""
    start: Instant | None = None
    end: Instant | None = None
    minutes_duration: Minutes | None = None
    priority: int = 0
    slot: Several[Reference] = []
    based_on: Several[Reference] = []
    participant: Several[Participant] = []
    service_type: Several[Concept] = []
    categories: Several[Concept] = Field([], alias="serviceCategory")
    requested_period: Several[Period] = []

    @property
    def visit_type_names(self) -> list[str]:
        return [name for each in self.service_type for name in each.names]

    @property
    def purpose(self) -> str | None:
        return self.description[:200].strip() or None

    @property
    def period(self) -> Period:
        return next(iter(self.requested_period), Period())

    @property
    def urgency(self) -> str:
        """As in iCalendar, 1 is the most urgent, 5 is normal, and 0 says nothing."""
        return {1: "urgent", 2: "urgent", 3: "soon", 4: "soon", 0: ""}.get(self.priority, "routine")


class ServiceRequest(_Request):
    status: Literal[
        "draft", "active", "on-hold", "revoked", "completed", "entered-in-error", "unknown"
    ]
    intent: Text = "order"
    do_not_perform: bool = False
    subject: Reference
    code: Concept = Concept()
    urgency: Text = Field("", alias="priority")
    categories: Several[Concept] = Field([], alias="category")
    period: Period = Field(Period(), alias="occurrencePeriod")
    authored_on: Text = ""

    @property
    def visit_type_names(self) -> list[str]:
        return self.code.names

    @property
    def purpose(self) -> str | None:
        shown = [self.code.text, *(each.display for each in self.code.coding), *self.code.names]
        return next((each[:200].strip() for each in shown if each), None)


Request = Appointment | ServiceRequest


class Meta(Shape):
    last_updated: Instant | None = None


class Container(Shape):
    meta: Meta = Meta()
    contained: Several[Json] = []


class Verb(Shape):
    method: Text = ""
    url: Text = ""


class Entry(Shape):
    full_url: Text = ""
    resource: Json = {}
    request: Verb = Verb()


class Bundle(Shape):
    type: Text = "collection"
    entry: list[Entry] = Field([], max_length=MOST_ENTRIES)


def moment(written: str, zone: ZoneInfo) -> datetime:
    """A year or a month stands for its first day."""
    try:
        when = datetime.fromisoformat(written + "-01-01"[len(written) - 4 :])
        in_known_years(when)
    except ValueError:
        raise Invalid(f"{written[:40]} is not a date.") from None
    return when.replace(tzinfo=when.tzinfo or zone).astimezone(UTC)


def day_of(written: str, zone: ZoneInfo) -> date:
    return moment(written, zone).astimezone(zone).date()
