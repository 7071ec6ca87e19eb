"""Which of its surgeon's sessions each surgery is in."""

from collections import defaultdict
from collections.abc import Sequence

from slotcall.engines.theatre.problem import Day, Place, Session, Surgery


def by_surgery(day: Day) -> dict[str, Session]:
    """Those whose room, time or place decides go first, and the rest fill the sessions in turn."""
    owned, found = defaultdict(list), {}
    for session in sorted(day.sessions, key=lambda each: each.start_minute):
        owned[session.surgeon_key].append(session)
    left = {each: each.end_minute - each.start_minute for each in day.sessions}
    live = (s for s in day.surgeries if s.surgeon_key in owned and not (s.cancelled or s.emergency))
    choices = [(each, _choices(each, owned[each.surgeon_key])) for each in live]
    reached: dict[tuple[str, str], float] = {}
    for surgery, own in sorted(choices, key=lambda pair: (len(pair[1]) > 1, _turn(pair[0]))):
        is_in_turn = len(own) > 1 and surgery.listed_order is not None
        if is_in_turn and (since := reached.get(surgery.surgeon_key)) is not None:
            own = [each for each in own if each.start_minute >= since] or own
        fitting = (each for each in own if left[each] >= surgery.mean_minutes)
        found[surgery.id] = session = next(fitting, max(own, key=left.__getitem__))
        left[session] -= surgery.mean_minutes + day.turnover_minutes
        if is_in_turn:
            reached[surgery.surgeon_key] = session.start_minute
    return found


def _choices(surgery: Surgery, own: Sequence[Session]) -> list[Session]:
    rooms = [surgery.listed_room] if surgery.listed_room else surgery.rooms
    suited = [each for each in own if not rooms or each.room in rooms] or list(own)
    times = surgery.fixed_minute, surgery.listed_minute, surgery.promised_minute
    minute = next((each for each in times if each is not None), None)
    if minute is None:
        return {Place.FIRST: suited[:1], Place.LAST: suited[-1:], None: suited}[surgery.place]
    return [each for each in suited if each.start_minute <= minute][-1:] or suited[:1]


def _turn(surgery: Surgery) -> tuple[bool, int]:
    return surgery.listed_order is None, surgery.listed_order or 0
