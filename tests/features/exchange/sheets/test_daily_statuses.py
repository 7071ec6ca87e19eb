"""Rows that say that a visit or a wait has ended."""

import pytest

from tests.support.clinic import date_of
from tests.support.daily_files import listed
from tests.support.sheets import exported, imported


@pytest.mark.parametrize("status", ["Removed", "Cancelled - hospital", "DNA", "Inactive", "RIP"])
@pytest.mark.parametrize(
    "kind", ["waiting-list", "appointments", "slots", "theatre-lists", "case-history"]
)
def test_a_row_that_has_ended_neither_counts_nor_blocks_the_file(clinic, kind, status):
    header = [
        "MRN",
        "Name",
        "Date",
        "Start",
        "Minutes",
        "Procedure",
        "Surgeon",
        "Specialty",
        "Status",
    ]
    header[2] = "Seen" if kind == "waiting-list" else "Date"
    work = [30, "Hernia", "Dr Li", "General"]
    rows = [
        [1, "Ada", date_of(1), "09:00", *work, ""],
        [2, "Ben", date_of(1), "10:00", *work, status],
    ]
    report = imported(clinic, kind, [header, *rows])
    assert (report["applied"], report["added"], exported(clinic, kind).count(b"\n")) == (True, 1, 2)


@pytest.mark.parametrize(
    ("header", "ended", "not_ended"),
    [
        ("Removal date", "2053-01-01", ""),
        ("Active", "N", "Y"),
        ("Date of death", "2053-01-01", "1900-01-01"),
    ],
)
def test_other_columns_can_say_that_a_row_has_ended(clinic, header, ended, not_ended):
    imported(clinic, "waiting-list", listed(("Ada", not_ended), ("Ben", ended), header=[header]))
    assert [each["patient_id"] for each in clinic.items("/referrals")] == [1]


@pytest.mark.parametrize(("reason", "dead"), [("patient died", True), ("husband died", False)])
def test_a_death_can_be_the_reason_for_a_status(clinic, reason, dead):
    clinic.add_patient("Ada")
    imported(clinic, "waiting-list", listed(("Ada", "", f"Removed - {reason}")))
    assert clinic.get("/patients/1")["deceased"] is dead
