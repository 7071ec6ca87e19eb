"""A Bundle's entries, and what the references between them lead to."""

import re
from dataclasses import dataclass, field
from urllib.parse import parse_qs

from slotcall.common.errors import Invalid, validated
from slotcall.core.store.db import Json
from slotcall.features.exchange.fhir import shapes

_TARGET = re.compile(r"(?:.*/)?([A-Z][A-Za-z]+)(?:/([^/?]+)(?:/_history/[^/]+)?|\?(.*))?")


@dataclass(eq=False)
class Item:
    number: int
    kind: str
    id: str
    method: str
    resource: Json
    notes: list[str] = field(default_factory=list)
    """What was left out of it, for the reply."""


def target_of(address: str) -> tuple[str, str]:
    """The kind and the id in a reference or a request's URL. Either can be empty."""
    found = _TARGET.fullmatch(address)
    return (found[1], found[2] or "") if found else ("", "")


def identifier_in(address: str) -> shapes.Identifier | None:
    """As in Patient?identifier=system|value."""
    for token in parse_qs(address.partition("?")[2]).get("identifier", [])[:1]:
        system, _, value = token.rpartition("|")
        return validated(shapes.Identifier, system=system, value=value)
    return None


class Contents:
    """Ids in a Bundle are the sender's, so a reference is looked for in the Bundle first."""

    def __init__(self, bundle: shapes.Bundle) -> None:
        self.items = [_item(number, entry) for number, entry in enumerate(bundle.entry, 1)]
        self._named: dict[str, Item] = {}
        for item, entry in zip(self.items, bundle.entry, strict=True):
            latest = self._latest(item) if item.id else item
            self._named |= dict.fromkeys(filter(None, [entry.full_url]), item)
            self._named |= {f"{item.kind}/{item.id}": latest} if item.id else {}

    def is_replaced(self, item: Item) -> bool:
        return self._named.get(f"{item.kind}/{item.id}", item) is not item

    def find(self, reference: shapes.Reference, within: Item) -> Item | None:
        address = reference.reference
        if address.startswith("#"):
            contained = validated(shapes.Container, **within.resource).contained
            own = (each for each in contained if each.get("id") == address[1:])
            return next((_item(within.number, shapes.Entry(resource=each)) for each in own), None)
        found = self._named.get(address) or self._named.get("/".join(target_of(address)))
        return found and self._named.get(f"{found.kind}/{found.id}", found)

    def kind_of(self, reference: shapes.Reference, within: Item) -> str:
        found = self.find(reference, within)
        return found.kind if found else target_of(reference.reference)[0] or reference.type

    def names_of(self, reference: shapes.Reference, within: Item) -> list[str]:
        """As a room, a device or a clinician is named there, or else in its own entry."""
        found = self.find(reference, within)
        own = validated(shapes.Named, **found.resource).names if found else []
        return list(filter(None, [reference.display, *own]))

    def _latest(self, item: Item) -> Item:
        """The outcome may not depend on the order of the entries."""
        other = self._named.get(f"{item.kind}/{item.id}", item)
        if other.resource == item.resource or item.kind not in shapes.KINDS:
            return other
        times = [
            validated(shapes.Container, **each.resource).meta.last_updated for each in (item, other)
        ]
        if times[0] is None or times[1] is None or times[0] == times[1]:
            raise Invalid(
                f"Entries {other.number} and {item.number} are both {item.kind}/{item.id}."
            )
        return item if times[0] > times[1] else other


def _item(number: int, entry: shapes.Entry) -> Item:
    kind, own_id = target_of(entry.request.url)
    resource = entry.resource
    kind, own_id = str(resource.get("resourceType") or kind), str(resource.get("id") or own_id)
    if not all(len(each) <= 200 and each.isprintable() for each in (kind, own_id)):
        raise Invalid(f"Entry {number} has a type or an id that is not a short line of text.")
    return Item(number, kind, own_id, entry.request.method.upper(), resource)
