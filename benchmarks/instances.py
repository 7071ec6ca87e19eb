"""Seeded random calls, in the format of a call file."""

import random
from datetime import UTC, datetime, timedelta
from itertools import product
from typing import Any

SLOT_MINUTES = 30
SCANNERS = 8
FIRST_MORNING = datetime(2053, 3, 3, 8, tzinfo=UTC)

Json = dict[str, Any]


def random_call(blocks: int, bidders: int, seed: int, *, part_blocks: bool = False) -> Json:
    """Blocks of 1 to 8 slots with log-normal popularity, and bidders who rank up to five.

    With `part_blocks`, a choice is a random stretch of its block and not the whole of it.
    """
    draw = random.Random(seed)
    lengths = [draw.randint(1, 8) for _ in range(blocks)]
    popularity = [draw.lognormvariate(0, 0.7) for _ in range(blocks)]

    def stretch(block: int, first: int, stop: int) -> Json:
        day, scanner = divmod(block, SCANNERS)
        start, end = (
            FIRST_MORNING + timedelta(days=day, minutes=slot * SLOT_MINUTES)
            for slot in (first, stop)
        )
        return {"resource": f"Scanner {scanner}", "start": str(start), "end": str(end)}

    def choice(block: int, size: int) -> Json:
        if not part_blocks or size >= lengths[block]:
            return stretch(block, 0, lengths[block])
        first = draw.randint(0, lengths[block] - size)
        return stretch(block, first, draw.randint(first + size, lengths[block]))

    def bid(number: int) -> Json:
        size = draw.choices([1, 2, 3, 4], [4, 3, 2, 1])[0]
        ranked = dict.fromkeys(draw.choices(range(blocks), popularity, k=draw.randint(1, 5)))
        return {
            "patient": f"Patient {number}",
            "priority": draw.choices([1, 2, 3], [5, 3, 2])[0],
            "minutes": size * SLOT_MINUTES,
            "waiting_days": draw.randint(0, 90),
            "choices": [choice(block, size) for block in ranked],
        }

    return {
        "slot_minutes": SLOT_MINUTES,
        "free": [stretch(block, 0, length) for block, length in enumerate(lengths)],
        "bids": [bid(number) for number in range(bidders)],
    }


def busy_calendar(bidders: int, seed: int) -> Json:
    """Two scanners booked solid for 30 days, with 30 visits cancelled in the first ten.

    A fifth of the bidders are on the waiting list. Each bidder ranks two to six half-days, free
    or not, before the appointment that they have.
    """
    draw = random.Random(seed)
    days, half_day, sizes = 30, 6, ([1, 2, 3], [10, 7, 3])

    def time(day: int, slot: int) -> str:
        return str(FIRST_MORNING + timedelta(days=day, minutes=slot * SLOT_MINUTES))

    visits = []
    for day, scanner in product(range(days), ("Scanner 0", "Scanner 1")):
        slot = 0
        while left := 2 * half_day - slot:
            size = min(left, draw.choices(*sizes)[0])
            visits.append((day, scanner, slot, size))
            slot += size

    def bid(number: int, size: int, before: int, **more: object) -> Json:
        halves = draw.sample(list(product(range(before), (0, half_day))), draw.randint(2, 6))
        return more | {
            "patient": f"Patient {number}",
            "priority": draw.choices([1, 2, 3], [5, 3, 2])[0],
            "minutes": size * SLOT_MINUTES,
            "waiting_days": draw.randint(0, 90),
            "choices": [
                {"start": time(day, slot), "end": time(day, slot + half_day)}
                for day, slot in sorted(halves)
            ],
        }

    cancelled = draw.sample([visit for visit in visits if visit[0] < 10], 30)
    later = [visit for visit in visits if visit[0] >= 3 and visit not in cancelled]
    bids = [
        bid(number, size, day, current={"resource": scanner, "start": time(day, slot)})
        for number, (day, scanner, slot, size) in enumerate(draw.sample(later, bidders * 4 // 5))
    ]
    bids += [bid(number, draw.choices(*sizes)[0], days) for number in range(len(bids), bidders)]
    draw.shuffle(bids)
    free = [
        {"resource": scanner, "start": time(day, slot), "end": time(day, slot + size)}
        for day, scanner, slot, size in cancelled
    ]
    return {"slot_minutes": SLOT_MINUTES, "free": free, "bids": bids}
