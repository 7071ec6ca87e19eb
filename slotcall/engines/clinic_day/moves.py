"""Random changes to a schedule. Unlike the paper's, they can create new arrival times."""

import math

from slotcall.engines.clinic_day.layout import Floats, Ints, Limits
from slotcall.engines.compiled import kernel

DRAWS = 5
# Each kind of move takes the draws below its figure that the ones before have left.
_SHIFT, _RELOCATE, _SWAP_NEAR, _SWAP_FAR, _PUSH, _SLIDE = 0.3, 0.38, 0.65, 0.8, 0.87, 0.96
_STRETCH = 0.1
# Swapping two of a kind changes only who wins ties with other patients.
_ALIKE_SHARE = 0.1


@kernel
def move(before: Ints, limits: Limits, draw: Floats) -> tuple[Ints, bool]:
    """A neighbour made from DRAWS uniform numbers, and whether it differs from `before`."""
    due, block, last = before.copy(), limits.block, before.max()
    choice, patient, reach = draw[0], int(draw[1] * len(due)), 2 * draw[2] - 1
    nudge = block if reach > 0 else -block
    # Mostly a block or two, but now and then a fifth of the day.
    shift = nudge * (1 + int(abs(reach) ** 5 * max(last / block / 5, 3)))
    if choice < _SHIFT:
        due[patient] += shift
    elif choice < _RELOCATE:
        due[patient] = block * int(draw[2] * (last / block + 2))
    elif choice < _SWAP_FAR:
        minute = due[patient] + (2 * shift if choice < _SWAP_NEAR else reach * last)
        other = _partner(due, limits.kind, patient, minute, draw[4] < _ALIKE_SHARE)
        due[patient], due[other] = due[other], due[patient]
        # The two visits differ in length, so the plain swap is often a block out.
        due[patient] += block * ((draw[3] > 5 / 6) - (draw[3] < 1 / 6))
    elif choice < _PUSH:  # Everybody from this patient on, or only those of the same kind.
        for other in range(len(due)):
            alike = limits.kind[other] == limits.kind[patient]
            if before[other] >= before[patient] and (alike or draw[3] < 0.5):
                due[other] += nudge
    elif choice < _SLIDE:
        minute = due[patient] + (3 * shift if draw[3] < 0.5 else reach * last)
        _slide(due, patient, due[_partner(due, limits.kind, patient, minute, True)], block, draw[4])
    else:  # Stretch or squeeze the whole day.
        for other in range(len(due)):
            due[other] = block * int(before[other] * (1 + reach * _STRETCH) / block + draw[3])
    changed = False
    for each in range(len(due)):
        due[each] = min(max(due[each], limits.earliest[each]), limits.latest[each])
        changed |= due[each] != before[each]
    return due, changed


@kernel
def _slide(due: Ints, patient: int, minute: int, block: int, draw: float) -> None:
    """Nudge all who are due from the patient's time to `minute`.

    Half the time the patient takes that minute, and the others close the gap left behind.
    """
    first, last = min(due[patient], minute), max(due[patient], minute)
    back = block if minute < due[patient] else -block
    by = back * (1, 2, 1, -1)[int(4 * draw)]
    for other in range(len(due)):
        if first <= due[other] <= last:
            due[other] += by
    if draw < 0.5:
        due[patient] = minute


@kernel
def _partner(due: Ints, kind: Ints, patient: int, minute: float, any_kind: bool) -> int:
    """The patient with another time, and of another kind, who is due nearest to `minute`."""
    partner, least = patient, math.inf
    # Starting from the patient, ties do not always go to the same partner.
    for other in range(patient - len(due), patient):
        differs = (any_kind or kind[other] != kind[patient]) and due[other] != due[patient]
        if differs and abs(due[other] - minute) < least:
            partner, least = other, abs(due[other] - minute)
    return partner
