"""The paper's four departments, with our values where it gives none."""

from slotcall.engines.combinations.scenario import Scenario

_GROUPS = (
    {"name": "Non-urgent", "from_day": 2, "till_day": 14, "demand": 46, "combination_demand": 72},
    {"name": "Semi-urgent", "from_day": 2, "till_day": 7, "demand": 30, "combination_demand": 28},
    {"name": "Urgent", "from_day": 0, "till_day": 2, "demand": 24, "urgent": True},
)
# Name, slot minutes, each group's slots, and weight within combinations.
_DEPARTMENTS = (
    ("A", 12, (18, 12, 10), 8),
    ("B", 16, (13, 9, 8), 4),
    ("C", 16, (13, 9, 8), 4),
    ("D", 40, (5, 4, 3), 1),
)


def reference_scenario() -> Scenario:
    departments = [
        {
            "name": name,
            "slots_per_day": sum(sizes),
            "slot_minutes": minutes,
            "groups": [group | {"slots": size} for group, size in zip(_GROUPS, sizes, strict=True)],
            "combination_demand": weight,
        }
        for name, minutes, sizes, weight in _DEPARTMENTS
    ]
    return Scenario.model_validate({"departments": departments})
