"""Tomorrow's export of slots, or of a theatre list."""

from tests.support.clinic import at, date_of
from tests.support.daily_files import STEP, listed
from tests.support.sheets import exported, imported, said


def test_slots_are_kept_in_step(clinic):
    clinic.open_hours(1, 9, 12), clinic.open_hours(2, 9, 10)
    clinic.book(clinic.refer("Ada"), 1, 11.5)
    file = [
        ["Date", "Time", "Status"],
        [date_of(1), "09:00-10:00", "Free"],
        [date_of(1), "10:00", "Blocked"],
    ]
    assert imported(clinic, "slots", file)["differing"] == 1
    imported(clinic, "slots", file, may_remove=3, **STEP)
    assert clinic.blocks() == [(at(1, 9), at(1, 10)), (at(2, 9), at(2, 10))]


def test_a_theatre_list_is_kept_in_step(clinic):
    def file(*rows):
        return listed(*rows, header=["Date", "Procedure", "Surgeon", "Minutes"])

    def stored():
        lines = exported(clinic, "theatre-lists").decode().replace('"', "").splitlines()[1:]
        return [tuple(line.split(",")[n] for n in (3, 0, 9, 10, 12)) for line in lines]

    rows = [(name, date_of(1), "Hernia", "Dr Li", "60") for name in ("Ada", "Ben", "Cy", "Di")]
    later = [
        ("Ada", date_of(1), "Hernia", "Dr Roe", "90"),
        rows[3],
        ("Ben", date_of(2), *rows[1][2:]),
    ]
    imported(clinic, "theatre-lists", file(*rows))
    plain = imported(clinic, "theatre-lists", file(*later))
    assert (stored(), plain["differing"]) == (rows, 3)
    assert "surgeon Dr Li to Dr Roe (a new surgeon), length 60 to 90 minutes" in said(plain)
    imported(clinic, "theatre-lists", file(*later), **STEP)
    assert stored() == later
    imported(clinic, "theatre-lists", file(*rows), last_day=date_of(2), **STEP)
    assert sorted(stored()) == rows


def test_a_blocked_row_outranks_a_free_range_around_it(clinic):
    rows = [[date_of(1), "09:00-12:00", "Free"], [date_of(1), "10:00-10:30", "Blocked"]]
    imported(clinic, "slots", [["Date", "Time", "Status"], *rows])
    assert clinic.blocks() == [(at(1, 9), at(1, 10)), (at(1, 10.5), at(1, 12))]


def test_a_surgeon_is_known_however_written(clinic):
    names = ["Mr Alan Patel", "PATEL, Alan", "Mr A Patel", "Ms A Patel", "Team 1", "Team 12"]
    rows = ((f"P{n}", date_of(1), "Hip", name, 60) for n, name in enumerate(names))
    imported(
        clinic, "theatre-lists", listed(*rows, header=["Date", "Procedure", "Surgeon", "Minutes"])
    )
    assert sorted(each["name"] for each in clinic.items("/surgeons")) == [names[0], *names[3:]]
