"""Tomorrow's export of the waiting list."""

import pytest

from tests.support.clinic import Clinic, at, ok
from tests.support.daily_files import STEP, diary, listed, waiting
from tests.support.pages import csrf_token, press, words
from tests.support.sheets import as_csv, imported


@pytest.mark.parametrize("options", [{}, STEP])
@pytest.mark.parametrize(
    ("header", "before", "after", "note"),
    [
        (["Comments"], ["claustrophobic"], ["needs interpreter"], "needs interpreter"),
        (["Exam", "Notes"], ["Knee", "a"], ["Knee", "b"], "Knee | b"),
        (["Note"], ["Knee"], ["Knee, urgent"], "Knee, urgent"),
        (["Referral ID", "Exam"], ["R1", "Knee"], ["R1", "Hip"], "Hip"),
    ],
)
def test_an_edited_row_makes_no_second_referral(clinic, options, header, before, after, note):
    for cells in (before, after):
        imported(clinic, "waiting-list", listed(("Ada", *cells), header=header), **options)
    assert waiting(clinic) == [(1, note)]


def test_another_exam_is_another_referral_and_a_comment_does_not_replace_one(clinic):
    clinic.refer("Ada", note="Left knee")
    imported(clinic, "waiting-list", listed(("Ada", "deaf"), header=["Comments"]))
    imported(clinic, "waiting-list", listed(("Ada", "Right knee", "")))
    assert waiting(clinic) == [(1, "Left knee | deaf"), (2, "Right knee")]


def test_a_waiting_list_is_kept_in_step_and_leaves_ours_alone(clinic):
    rows = [(name, "Knee", "Active") for name in ("Ada", "Ben", "Cy", "Di", "Ed")]
    imported(clinic, "waiting-list", listed(*rows))
    clinic.refer("Ours"), ok(clinic.post("/referrals/5/withdraw"))
    later = listed(("Ben", "Knee", "Removed"), ("Cy", "Knee", "Suspended"), *rows[3:])
    assert imported(clinic, "waiting-list", later)["differing"] == 3
    assert len(waiting(clinic)) == 5
    imported(clinic, "waiting-list", later, **STEP)
    assert ([n for n, _ in waiting(clinic)], clinic.get("/referrals/3")["on_hold"]) == (
        [3, 4, 6],
        True,
    )
    imported(clinic, "waiting-list", listed(*rows), **STEP)
    assert ([n for n, _ in waiting(clinic)], clinic.get("/referrals/3")["on_hold"]) == (
        [1, 2, 3, 4, 6],
        False,
    )


def test_a_referral_goes_from_the_list_to_the_diary_and_back_in_either_order(clinic):
    both = listed(("Ada", "Knee", "urgent"), ("Ben", "Hip", "soon"), header=["Exam", "Priority"])
    imported(clinic, "waiting-list", both, **STEP)
    imported(clinic, "waiting-list", [both[0], both[2]], **STEP)
    imported(clinic, "appointments", diary(("Ada", 1, 9)), **STEP)
    assert clinic.time_of(1) == at(1, 9)
    imported(clinic, "appointments", diary(("Ada", 1, 9, 30, "Cancelled")), **STEP)
    imported(clinic, "waiting-list", both, **STEP)
    assert waiting(clinic) == [(1, "Knee"), (2, "Hip")]


def test_a_patient_whom_we_displaced_is_not_dropped_by_the_waiting_list(clinic):
    imported(clinic, "waiting-list", listed(("Ada", "", ""), ("Ben", "", "")), **STEP)
    imported(clinic, "appointments", diary(("Ada", 1, 9)), **STEP)
    clinic.cancel(1)
    assert imported(clinic, "waiting-list", listed(("Ben", "", "")), **STEP)["removed"] == 0


@pytest.mark.parametrize("options", [{}, STEP])
def test_a_patient_who_missed_a_visit_returns_when_the_list_has_them(box, clinic, options):
    imported(clinic, "waiting-list", file := listed(("Ada", "Knee", "Waiting")))
    imported(clinic, "appointments", diary(("Ada", 1, 9)))
    assert imported(clinic, "waiting-list", file, **STEP)["differing"] == 1
    box.now = at(1, 12)
    imported(clinic, "appointments", diary(("Ada", 1, 9, 30, "DNA")))
    imported(clinic, "waiting-list", file, **options)
    assert waiting(clinic) == [(1, "Knee")]


@pytest.mark.parametrize("footer", [[], [["0 rows"]]])
def test_a_list_with_no_rows_empties_ours_under_the_usual_guard(clinic, footer):
    imported(clinic, "waiting-list", listed(("Ada", "Knee", ""), ("Ben", "Hip", "")), **STEP)
    clinic.refer("Ours")
    stopped = imported(clinic, "waiting-list", listed() + footer, **STEP)
    assert (stopped["suspicious"], stopped["removed"], len(waiting(clinic))) == (True, 2, 3)
    imported(clinic, "waiting-list", listed() + footer, may_remove=2, **STEP)
    assert waiting(clinic) == [(3, None)]
    assert imported(clinic, "waiting-list", listed() + footer, **STEP)["applied"]


def test_a_list_with_no_rows_is_only_the_chosen_departments(clinic):
    Clinic(clinic.client, "Cardiology")
    both = listed(("Ada", "Imaging"), ("Ben", "Cardiology"), header=["Department"])
    imported(clinic, "waiting-list", both, **STEP)
    assert "Choose the department" in imported(clinic, "waiting-list", both[:1], **STEP)["obstacle"]
    imported(clinic, "waiting-list", both[:1], department_id=1, **STEP)
    assert waiting(clinic) == [(2, None)]


@pytest.mark.parametrize(
    ("kind", "file", "options", "obstacle"),
    [
        ("waiting-list", listed(), {}, "no rows"),
        ("appointments", diary(), STEP, "no rows"),
        ("waiting-list", [["The export failed"]], STEP, "No column was found"),
        ("waiting-list", [*listed(), ["3 rows"]], STEP, "suspicious"),
    ],
)
def test_other_files_with_no_rows_are_refused(clinic, kind, file, options, obstacle):
    imported(clinic, "waiting-list", listed(("Ada", "Knee", "")), **STEP)
    assert obstacle in imported(clinic, kind, file, **options)["obstacle"]


def test_staff_can_import_an_empty_list_that_changes_nothing(clinic, console):
    form = {"csrf_token": csrf_token(console.get("/")), "kind": "waiting-list"}
    file = {"file": ("list.csv", as_csv(listed()))}
    preview = console.post("/imports", data=form | {"keep_in_step": "yes"}, files=file)
    assert "waiting list of Imaging is taken to be empty" in words(preview)
    assert "The file is imported" in words(press(console, preview, "Import it"))
