"""Small clinics for the tests, written out or drawn at random."""

import random

from slotcall.engines.clinic_day import ClinicProblem


def step(resource, mean, sd=0, **more):
    return {"resource": resource, "mean_minutes": mean, "sd_minutes": sd} | more


def clinic(resources, pathways, *patients, **more):
    """A patient is a pathway's name, or their fields. They are called P0, P1 and so on."""
    listed = [
        {"id": f"P{number}"} | (each if isinstance(each, dict) else {"pathway": each})
        for number, each in enumerate(patients)
    ]
    fields = {"block_minutes": 10, "resources": resources, "pathways": pathways}
    return ClinicProblem(**fields | {"patients": listed} | more)


def one_desk(*patients, sd=0, **more):
    """Each patient spends 20 minutes at the one desk."""
    listed = [{"pathway": "visit"} | fields for fields in patients]
    return clinic({"desk": 1}, {"visit": [step("desk", 20, sd)]}, *listed, **more)


def random_clinic(seed, *, case_study):
    """Every other one has no variance and round figures, so that many events coincide."""
    draw = random.Random(seed)
    rooms, surgeons, varies = list("ABCDE"), ["Ms X", "Mr Y"], seed % 2

    def random_step():
        mean = 10 * draw.randint(1, 4)
        extras = {
            "alternatives": draw.sample(rooms, draw.choice([0, 0, 1, 2])),
            "needs_surgeon": draw.random() < 0.3,
            "blocking": draw.random() < 0.5,
        }
        return step(draw.choice(rooms), mean, 0.4 * mean * varies, **extras if case_study else {})

    pathways = {name: [random_step() for _ in range(draw.randint(1, 4))] for name in "pqr"}
    patients = [
        {"id": f"P{n}", "pathway": draw.choice("pqr"), "surgeon": draw.choice(surgeons)}
        for n in range(draw.randint(1, 12))
    ]
    return {
        "block_minutes": 10,
        "resources": {name: draw.choice([1, 1, 2, 3]) for name in rooms + surgeons},
        "pathways": pathways,
        "patients": patients,
        "no_show_chance": 0.15,
        "lateness_sd_minutes": 8 * varies,
    }


def points(result):
    return [(each.mean_wait_minutes, each.completion_minute) for each in result.front]


def three_patients():
    """Few enough to try every schedule, and with a real trade-off."""
    pathways = {
        "review": [step("doctor", 20), step("xray", 30), step("doctor", 10)],
        "scan": [step("xray", 10), step("doctor", 30)],
    }
    return clinic({"doctor": 1, "xray": 1}, pathways, "review", "review", "scan")
