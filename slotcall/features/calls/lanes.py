"""The engine's names for resources. Openings overlap, so each is a resource of its own there."""

from collections.abc import Iterator, Sequence

from slotcall.core.booking.openings import OpeningBlock
from slotcall.core.departments.models import Block
from slotcall.core.referrals.models import Referral
from slotcall.engines import calls as engine
from slotcall.features.calls.schemas import Choice


def name_of(block: Block) -> str:
    own = f" opening {block.id}" if isinstance(block, OpeningBlock) else ""
    return f"{block.resource_id}{own}"


def resource_id(name: str) -> int:
    return int(name.partition(" ")[0])


def chosen_by(choice: Choice, referral: Referral, openings: Sequence[OpeningBlock]) -> str | None:
    """A choice of one resource's time means its first opening then, if it has any."""
    if not choice.resource_id:
        return None
    asked = Block(choice.resource_id, choice.start, choice.end)
    return name_of(next((o for o in openings if asked.covers(o) and o.takes(referral)), asked))


def barred(
    referral: Referral, windows: Sequence[engine.Window], openings: Sequence[OpeningBlock]
) -> Iterator[engine.Window]:
    """The openings that it cannot have, and the end of those that are longer than it needs."""
    for each in openings:
        if any(window.overlaps(each.start, each.end) for window in windows):
            is_its = each.takes(referral) and referral.suits(each.resource_id)
            if (start := each.start + referral.footprint * is_its) < each.end:
                yield engine.Window(start=start, end=each.end, resource=name_of(each))
