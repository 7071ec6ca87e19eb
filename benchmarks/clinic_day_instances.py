"""Test problems in the format of a clinic-day file, from the figures of Saremi et al., Table 1."""

import math
from collections import Counter
from itertools import product

from benchmarks.instances import Json

SHIFT_MINUTES = 480
# Each patient type's stages after reception, with their mean minutes.
TYPES = [
    [("nurse", 15), ("doctor", 105)],
    [("lab", 45)],
    [("mri", 105)],
    [("xray", 120)],
    [("preop", 105), ("theatre", 60), ("recovery", 120)],
    [("lab", 75), ("preop", 15), ("theatre", 120), ("recovery", 45)],
    [("nurse", 75), ("doctor", 120), ("lab", 90)],
    [("nurse", 15), ("doctor", 30), ("mri", 120)],
    [("nurse", 30), ("doctor", 75), ("xray", 105)],
    [("nurse", 105), ("doctor", 45), ("xray", 90), ("doctor", 105)],
]
TEST_PROBLEMS = {
    f"P{patients}T{types}C{variation}": (patients, types, variation)
    for patients, types, variation in product((10, 20, 40), (4, 6, 10), (0.1, 0.4))
}


# Patients, the mean and deviation of a visit in minutes, and the chance of a no-show.
SESSIONS = [(12, 20, 6, 0.1), (16, 15, 6, 0.2), (20, 10, 5, 0.1), (24, 10, 7, 0.3)]


def single_doctor(patients: int, mean: float, sd: float, no_show_chance: float) -> Json:
    """An invented session, of the kind that the rules of thumb were made for."""
    return {
        "block_minutes": 5,
        "no_show_chance": no_show_chance,
        "resources": {"doctor": 1},
        "pathways": {"visit": [{"resource": "doctor", "mean_minutes": mean, "sd_minutes": sd}]},
        "patients": [{"id": f"Patient {n + 1}", "pathway": "visit"} for n in range(patients)],
    }


def paper_clinic(patients: int, types: int, variation: float) -> Json:
    """Patients take the first `types` pathways in turn.

    The paper gives no capacities, so each stage gets a server for each shift's worth of work.
    """
    routes = [[("reception", 15), *stages] for stages in TYPES[:types]]
    work: Counter[str] = Counter()
    for number in range(patients):
        for stage, minutes in routes[number % types]:
            work[stage] += minutes
    return {
        "block_minutes": 15,
        "resources": {stage: math.ceil(total / SHIFT_MINUTES) for stage, total in work.items()},
        "pathways": {
            f"type {number + 1}": [
                {"resource": stage, "mean_minutes": minutes, "sd_minutes": variation * minutes}
                for stage, minutes in route
            ]
            for number, route in enumerate(routes)
        },
        "patients": [
            {"id": f"Patient {number + 1}", "pathway": f"type {number % types + 1}"}
            for number in range(patients)
        ],
    }
