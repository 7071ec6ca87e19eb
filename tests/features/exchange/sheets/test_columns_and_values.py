"""What a file's columns mean, and what staff are asked."""

from datetime import date, time

import pytest

from tests.support.clinic import at, span_of
from tests.support.installation import slotcall
from tests.support.pages import csrf_token, submit, words
from tests.support.sheets import as_csv, as_ods, as_xls, as_xlsx, imported, local, said

WHO = ["MRN", "Name"]


def people(header, *cells):
    rows = (
        [f"K{n}", f"Pat{n}", *(each if isinstance(each, list) else [each])]
        for n, each in enumerate(cells)
    )
    return [[*WHO, *header], *rows]


def stored(clinic, field):
    return [each[field] for each in clinic.items("/referrals")]


def answers(report):
    return [answer for each in report["questions"] for answer in each["answers"]]


@pytest.mark.parametrize(
    ("day", "written", "first", "last"),
    [
        ("2053-03-04", "09:00-10:00", 9, 10),
        ("2053-03-04", "0900 – 1000", 9, 10),
        ("2053-03-04", "04:00-05:00", 4, 5),
        ("2053-03-04", "2-3pm", 14, 15),
        ("2053-03-04", "11am to 1pm", 11, 13),
        ("2053-03-04", "23:00-01:00", 23, 25),
        ("2053-03-04", "09:00-05:00", 9, 9.5),
        ("2053-03-04 00:00", "1899-12-30 09:30", 9.5, 10),
        ("", "2053-03-04 09:00-10:00", 9, 10),
        ("", "2053-03-04T06:00-08:00", 9, 9.5),
        ("", "2053-03-04 10:00-04:00", 9, 9.5),
    ],
)
def test_a_range_is_not_an_offset(clinic, day, written, first, last):
    imported(clinic, "appointments", people(["Date", "Time"], [day, written]))
    assert span_of(clinic.appointment_of(1)) == (at(1, first), at(1, last))


@pytest.mark.parametrize("cell", [date(2053, 3, 4), local(4, 0)])
@pytest.mark.parametrize("save", [as_csv, as_xlsx])
def test_a_bare_date_is_not_booked_at_midnight(clinic, save, cell):
    assert "no time" in said(
        imported(clinic, "appointments", save(people(["Date"], cell))), "bad_rows"
    )


def test_the_usual_codes_for_priority_are_in_order(clinic):
    codes = "P1", "P2", "p3", "P4", "STAT", "2WW", "Routine", "1 - Urgent"
    imported(clinic, "waiting-list", people(["Clinical Priority"], *codes))
    assert stored(clinic, "priority") == [4, 3, 2, 1, 4, 3, 1, 3]


@pytest.mark.parametrize(
    ("words", "ours"), [(["Urgent", "Routine"], [3, 1]), (["Routine", "Urgent"], [1, 3])]
)
def test_words_beside_priority_numbers_show_which_way_they_run(clinic, words, ours):
    rows = people(["Priority", "Priority description"], [1, words[0]], [3, words[1]])
    assert imported(clinic, "waiting-list", rows)["questions"] == []
    assert stored(clinic, "priority") == ours


def test_bare_priority_numbers_are_asked_about_once(clinic):
    first = imported(clinic, "waiting-list", people(["Priority"], 1, 4))
    assert ("most urgent" in said(first), answers(first)) == (
        True,
        ["least_urgent=4", "least_urgent=1"],
    )
    imported(clinic, "waiting-list", people(["Priority"], 1, 4), least_urgent=4)
    assert imported(clinic, "waiting-list", people(["Priority"], 1, 4, 2))["questions"] == []
    assert stored(clinic, "priority") == [4, 1, 3]


@pytest.mark.parametrize(
    ("header", "cell", "answer"),
    [
        ("Triage Cat", "urgent", "column=priority=Triage Cat"),
        ("PTL Status Desc", "Removed", "column=status=PTL Status Desc"),
        ("Patient Death Dt", "2053-01-01", "column=deceased=Patient Death Dt"),
        ("Scan Duration Est", 45, "column=minutes=Scan Duration Est"),
        ("Duration", 1.5, "lengths=hours"),
    ],
)
def test_what_looks_important_and_is_not_understood_is_asked_about(clinic, header, cell, answer):
    report = imported(clinic, "waiting-list", people([header], cell))
    assert (report["applied"], answers(report)[0]) == (False, answer)
    assert imported(clinic, "waiting-list", people([header], cell), **dict([answer.split("=", 1)]))[
        "applied"
    ]


def test_an_empty_column_or_someone_elses_is_not_asked_about(clinic):
    rows = people(
        ["Triage Cat", "Marital status", "Carer DOB", "Length of stay"], ["", "M", "1950-01-01", 3]
    )
    assert imported(clinic, "waiting-list", rows)["applied"]


@pytest.mark.parametrize(
    ("header", "options"),
    [("Duration (hrs)", {}), ("Hours", {}), ("Duration", {"lengths": "hours"})],
)
def test_hours_are_not_minutes(clinic, header, options):
    imported(clinic, "waiting-list", people([header], 1.5, 0.33, "45 min"), **options)
    assert stored(clinic, "minutes") == [90, 20, 45]


def test_values_are_mapped_and_remembered(clinic):
    knee, header = clinic.add_type("Knee", 60), ["Exam", "Status", "Priority"]
    rows = people(header, ["MR KNEE LT", "W1", "B"], ["MR KNEE LT", "X9", "B"], ["Biopsy", "", ""])
    asked = answers(imported(clinic, "waiting-list", rows, preview=True))
    assert {"value=status:W1=waiting", "value=visit_type:Biopsy=skip"} <= set(asked)
    mapped = ["status:W1=waiting", "status:x9=cancelled", "priority:B=Soon"]
    mapped += ["visit_type:MR KNEE LT=Knee", "visit_type:Biopsy=skip"]
    assert imported(clinic, "waiting-list", rows, value=mapped)["passed_over"] == 2
    tomorrow = [[*rows[0], "Site"], *rows[1:], ["K9", "Zed", *rows[1][2:]]]
    assert imported(clinic, "waiting-list", tomorrow)["added"] == 1
    assert (stored(clinic, "visit_type_id"), stored(clinic, "priority")) == ([knee] * 2, [2, 2])
    assert imported(clinic, "waiting-list", tomorrow, afresh=True)["bad"] == 3


def test_a_remembered_order_of_dates_gives_way_to_what_the_file_shows(clinic):
    imported(clinic, "waiting-list", people(["Referred"], "01/02/2053"), dates="dmy")
    imported(clinic, "waiting-list", people(["Referred"], "01/02/2053", "03/01/2053"))
    imported(clinic, "waiting-list", [[*WHO, "Referred"], ["K7", "Zed", "01/13/2053"]])
    assert stored(clinic, "referred_on") == ["2053-02-01", "2053-01-03", "2053-01-13"]


@pytest.mark.parametrize(
    "footer",
    [
        ["Total", 2, 75],
        ["", "Grand Total", 75],
        ["Total patients: 2"],
        ["Page 1 of 1"],
        ["(2 rows)"],
    ],
)
def test_a_total_is_not_a_patient(clinic, footer):
    report = imported(clinic, "waiting-list", [*people(["Minutes"], 30, 45), footer])
    assert (report["added"], report["passed_over"], report["applied"]) == (2, 1, True)


def test_a_total_knee_is_not_a_total(clinic):
    rows = [["Procedure", *WHO], ["Total knee replacement", "7", "Ada"]]
    assert imported(clinic, "waiting-list", rows)["added"] == 1


@pytest.mark.parametrize("save", [as_xlsx, as_xls, as_ods])
def test_a_merged_cell_counts_for_each_row_and_column(clinic, save):
    top, second = ["MRN", "Patient", "", "Priority"], ["", "Surname", "Forename", ""]
    rows = [
        top,
        second,
        ["K1", "Byron", "Ada", "Urgent"],
        ["K2", "Okri", "Ben", ""],
        ["K3", "Li", "Cy", ""],
    ]
    imported(
        clinic, "waiting-list", save(rows, [(0, 1, 0, 0), (0, 0, 1, 2), (0, 1, 3, 3), (2, 3, 3, 3)])
    )
    assert stored(clinic, "priority") == [3, 3, 1]
    assert clinic.get("/patients/1")["name"] == "Ada Byron"


def test_a_header_of_two_rows_keeps_other_peoples_details_apart(clinic):
    top = ["GP", "", "Patient", "", "", "Referral", "Due"]
    second = ["Name", "Phone", "MRN", "Name", "DOB", "Date", "Date"]
    row = ["Dr Li", "416 555 0100", "K1", "Ada", "1954-03-27", "2053-01-20", "2053-06-01"]
    imported(clinic, "waiting-list", [top, second, row])
    patient = clinic.get("/patients/1")
    assert (patient["name"], patient["phone"], patient["born_on"]) == ("Ada", None, "1954-03-27")
    assert stored(clinic, "referred_on") + stored(clinic, "due_on") == row[-2:]


def test_dates_that_a_spreadsheet_has_half_swapped_are_asked_about(clinic):
    file = as_xlsx(people(["Date", "Time"], [date(2053, 4, 3), time(9)], ["14/03/2053", time(9)]))
    assert answers(imported(clinic, "appointments", file))[0] == "swapped_dates=true"
    imported(clinic, "appointments", file, swapped_dates=True)
    assert [each["start"][:10] for each in clinic.items("/appointments")] == [
        "2053-03-04",
        "2053-03-14",
    ]


def test_the_console_asks_and_remembers(clinic, console):
    def upload(*cells):
        form = {
            "csrf_token": csrf_token(console.get("/imports")),
            "kind": "waiting-list",
        }
        rows = people(["Triage Cat", "Status"], *cells)
        return console.post("/imports", data=form, files={"file": ("list.csv", as_csv(rows))})

    assert "The column Triage Cat was not understood" in words(upload([1, "W"]))
    given = ["column=priority=Triage Cat"]
    page = words(submit(console, "/imports/1/preview", answer=given))
    assert ("Which way do the priority" in page, "Import it" in page) == (True, False)
    given += ["least_urgent=3", "value=status:W=waiting"]
    assert "“W” means waiting" in words(submit(console, "/imports/1/preview", answer=given))
    submit(console, "/imports/1/apply")
    assert "Questions" not in words(upload([1, "W"], [3, "W"]))
    submit(console, "/imports/2/apply")
    assert stored(clinic, "priority") == [3, 1]


@pytest.mark.slow
def test_the_command_prints_each_answer_as_a_flag(tmp_path):
    (file := tmp_path / "cases.csv").write_text("Specialty,Procedure,Duration\nEyes,Cataract,0.5\n")
    asked = slotcall("import", "case-history", file, data_dir=tmp_path)
    assert (asked.returncode, "--lengths hours" in asked.stdout) == (2, True)
    done = slotcall("import", "case-history", file, "--lengths", "hours", data_dir=tmp_path)
    assert "30 minutes" in done.stdout


def test_all_of_a_rows_questions_come_at_once_and_one_department_need_not_be_chosen(clinic):
    rows = people(["Start", "Room", "Status"], ["2053-03-04 09:00", "MR1", "BKD"])
    mapped = ["status:BKD=booked", "resource:MR1=MRI 1"]
    assert {f"value={each}" for each in mapped} <= set(
        answers(imported(clinic, "appointments", rows))
    )
    imported(clinic, "appointments", rows, value=mapped)
    assert imported(clinic, "appointments", rows, department_id=clinic.department)["applied"]
