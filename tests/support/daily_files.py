"""Exports as a master sends them each day, and what they leave behind."""

from tests.support.clinic import ZONE, at, start_of

STEP = {"keep_in_step": True}


def diary(*visits, ids=True):
    """Each visit is a name, a day and an hour, and may go on with minutes and a status."""
    header = ["Appointment ID" if ids else "Line", "MRN", "Name", "Start", "Duration", "Status"]
    rows = [
        [
            f"A-{name}",
            f"MRN-{name}",
            name,
            f"{at(day, hour).astimezone(ZONE):%F %R}",
            *more,
            *[30, "Booked"][len(more) :],
        ]
        for name, day, hour, *more in visits
    ]
    return [header, *rows]


def booked(clinic):
    names = {each["id"]: each["name"] for each in clinic.items("/patients")}
    whose = {each["id"]: names[each["patient_id"]] for each in clinic.items("/referrals")}
    found = clinic.items("/appointments", status="booked")
    return sorted((whose[each["referral_id"]], start_of(each)) for each in found)


def waiting(clinic):
    return [(each["id"], each["note"]) for each in clinic.items("/referrals", status="waiting")]


MONDAY = [("Ada", 1, 9), ("Ben", 1, 10), ("Cy", 1, 11), ("Di", 2, 9)]


TUESDAY = [("Ada", 1, 9, 60), ("Ben", 2, 14), ("Di", 2, 9)]


def listed(*rows, header=("Exam", "Status")):
    return [["MRN", "Name", *header], *([f"MRN-{name}", name, *more] for name, *more in rows)]
