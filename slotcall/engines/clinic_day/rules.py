"""The rules of thumb that clinics book by, as comparisons for the front."""

import numpy as np

from slotcall.engines.clinic_day.layout import Ints, Layout

# How many patients for each server are due at opening.
_AT_OPENING = {"equal_spacing": 1, "bailey_welch": 2}


def rules_of_thumb(layout: Layout) -> dict[str, Ints]:
    """Both call a patient for each server of the bottleneck, once in each mean service time.

    The mean is over all the patients, so that work is booked as fast as it is done even when some
    never visit the bottleneck.
    """
    patients, servers = len(layout.attendance), layout.pools.servers
    work = layout.means @ layout.pools.uses
    bottleneck = (work / servers).argmax()
    turns, interval = np.arange(patients) // servers[bottleneck], work[bottleneck] / patients
    return {
        name: layout.within_windows(np.maximum(turns + 1 - opening, 0) * interval)
        for name, opening in _AT_OPENING.items()
    }
