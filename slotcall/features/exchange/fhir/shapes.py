"""The parts of incoming resources that Slotcall reads. The rest is passed over."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from slotcall.common.fields import Instant, Line, Minutes
from slotcall.common.language import Language
from slotcall.core.store.db import Json

MOST_ENTRIES = 1000


class Shape(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel)


class Coding(Shape):
    code: str = ""


class Concept(Shape):
    coding: list[Coding] = []
    text: str = ""


class Identifier(Shape):
    type: Concept = Concept()
    use: str = ""
    system: str = ""
    value: Line | None = None


class Reference(Shape):
    reference: str = ""
    identifier: Identifier = Identifier()
    display: Line | None = None


class Name(Shape):
    use: str = ""
    text: str = ""
    given: list[str] = []
    family: str = ""


class Contact(Shape):
    system: str = ""
    use: str = ""
    value: str = ""


class Communication(Shape):
    language: Concept


class Patient(Shape):
    identifier: list[Identifier] = []
    name: list[Name] = []
    telecom: list[Contact] = []
    communication: list[Communication] = []
    birth_date: str = ""
    deceased_boolean: bool = False
    deceased_date_time: str = ""

    @property
    def has_died(self) -> bool:
        return self.deceased_boolean or bool(self.deceased_date_time)

    @property
    def mrn(self) -> str | None:
        ranked = sorted(
            self.identifier,
            key=lambda each: (each.use == "old", Coding(code="MR") not in each.type.coding),
        )
        return next(filter(None, (each.value for each in ranked)), None)

    @property
    def details(self) -> dict[str, str | None]:
        name = min(
            self.name,
            key=lambda each: (each.use != "official", each.use in ("old", "maiden")),
            default=Name(),
        )
        contacts = sorted(
            (each for each in self.telecom if each.use != "old"),
            key=lambda each: each.use != "mobile",
        )
        codes = (coding.code[:2] for each in self.communication for coding in each.language.coding)
        return {
            "name": " ".join([*name.given, name.family]).strip() or name.text,
            "email": next((each.value for each in contacts if each.system == "email"), None),
            "phone": next(
                (each.value for each in contacts if each.system in ("phone", "sms")), None
            ),
            "born_on": self.birth_date if self.birth_date.count("-") == 2 else None,
            "language": next((code for code in codes if code in set(Language)), None),
        }


class Schedule(Shape):
    actor: list[Reference] = Field(min_length=1)
    service_category: list[Concept] = []


class Slot(Shape):
    schedule: Reference
    status: str
    start: Instant
    end: Instant


class Participant(Shape):
    actor: Reference = Reference()


class Period(Shape):
    start: str = ""
    end: str = ""


class Extension(Shape):
    url: str = ""
    value_boolean: bool | None = None
    value_string: str = ""


class Appointment(Shape):
    id: Line | None = None
    identifier: list[Identifier] = []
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
    description: str | None = None
    start: Instant | None = None
    end: Instant | None = None
    minutes_duration: Minutes | None = None
    slot: list[Reference] = []
    participant: list[Participant] = []
    service_type: list[Concept] = []
    requested_period: list[Period] = []
    extension: list[Extension] = []

    @property
    def visit_type_names(self) -> list[str]:
        codes = [coding.code for each in self.service_type for coding in each.coding]
        return list(filter(None, [*codes, *(each.text for each in self.service_type)]))

    @property
    def reference(self) -> str | None:
        named = next(
            (f"{each.system}|{each.value}" for each in self.identifier if each.value), self.id
        )
        return named and f"FHIR: {named}"


class Entry(Shape):
    full_url: str = ""
    resource: Json


class Bundle(Shape):
    type: str = "collection"
    entry: list[Entry] = Field([], max_length=MOST_ENTRIES)
