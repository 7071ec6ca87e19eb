"""The worked example of Zhu, Hou, Wang and Zhou, "An Efficient Outpatient Scheduling Approach".

Times are (day, hour), with day 0 the first Monday.
"""

from tests.support.clinic import at, window

# Table IV: day, first hour, hours.
BLOCKS = [
    (0, 8, 2),
    (0, 15, 4),
    (1, 10, 3),
    (2, 9, 3),
    (3, 14, 3),
    (8, 14, 4),
    (9, 9, 3),
    (9, 13, 4),
    (10, 11, 2),
    (10, 14, 6),
]
# Table VIII: priority, hours, ranked blocks, original appointment.
BIDDERS = {
    "Tom": (3, 2, [1, 3, 6, 8], (17, 8)),
    "Chris": (2, 3, [1, 5], (21, 12)),
    "Ana": (3, 1, [3, 6, 8], (17, 10)),
    "Bob": (2, 2, [3, 6, 8], (22, 10)),
    "Don": (1, 1, list(range(10)), (18, 17)),
    "Jane": (3, 2, [4, 9], (25, 13)),
}
TABLE_IX = {
    "Don": at(0, 8),
    "Chris": at(0, 15),
    "Tom": at(2, 9),
    "Jane": at(3, 14),
    "Bob": at(9, 9),
    "Ana": at(10, 11),
}
# Rows are blocks; columns are the bidders in the order above.
FIGURE_1 = [
    [0.000, 0.000, 0.000, 0.000, 0.056, 0.000],
    [0.333, 0.500, 0.000, 0.000, 0.025, 0.000],
    [0.000, 0.000, 0.000, 0.000, 0.030, 0.000],
    [0.333, 0.000, 0.111, 0.296, 0.026, 0.000],
    [0.000, 0.000, 0.000, 0.000, 0.022, 0.444],
    [0.000, 0.250, 0.000, 0.000, 0.014, 0.000],
    [0.167, 0.000, 0.056, 0.148, 0.011, 0.000],
    [0.000, 0.000, 0.000, 0.000, 0.008, 0.000],
    [0.167, 0.000, 0.056, 0.148, 0.011, 0.000],
    [0.000, 0.000, 0.000, 0.000, 0.002, 0.111],
]


def windows(blocks=BLOCKS):
    return [window(day, first, first + hours) for day, first, hours in blocks]


def problem(blocks=BLOCKS):
    free = [span | {"resource": "MRI"} for span in windows(blocks)]
    bids = [
        {
            "patient": name,
            "priority": priority,
            "minutes": 60 * hours,
            "choices": [free[block] for block in ranked],
            "current": {"resource": "MRI", "start": at(*original).isoformat()},
        }
        for name, (priority, hours, ranked, original) in BIDDERS.items()
    ]
    return {"slot_minutes": 60, "free": free, "bids": bids}
