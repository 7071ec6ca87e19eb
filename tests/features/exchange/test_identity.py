"""One person is never taken for another, whichever way they come in."""

import pytest

from tests.support.clinic import ok
from tests.support.hl7 import TQ1, send, siu
from tests.support.pages import submit, words
from tests.support.sheets import counts, imported, said

WAYS = ["file", "HL7", "FHIR"]
BORN = "1954-03-27"


def report(clinic, by, number, name, born=BORN, issuer="", email="new@example.org", **answers):
    """Tell of a patient. Return why that was refused, if it was."""
    given, _, family = name.rpartition(" ")
    if by == "file":
        rows = [["mrn", "issuer", "name", "dob", "email"], [number, issuer, name, born, email]]
        return " ".join(
            each["text"] for each in imported(clinic, "patients", rows, **answers)["bad_rows"]
        )
    if by == "HL7":
        count = len(clinic.items("/hl7"))
        own = {
            "numbers": f"{number}^^^{issuer}^MR",
            "born": born.replace("-", ""),
            "ids": f"|{count}",
        }
        message = siu("S12", count, TQ1, name=f"{family}^{given}", contacts=f"^NET^^{email}", **own)
        code, text = send(clinic, message)
        if answers:
            retried = clinic.client.post(f"/api/v1/hl7/{count + 1}/retry", params=answers)
            return ok(retried)["cause"] or ""
        return text if code != "AA" else ""
    patient = {
        "resourceType": "Patient",
        "identifier": [{"system": issuer and f"urn:example:{issuer}", "value": number}],
        "name": [{"given": [given], "family": family}],
        "birthDate": born,
        "telecom": [{"system": "email", "value": email}],
    }
    reply = clinic.client.post("/api/v1/fhir", json=patient, params=answers)
    return "" if reply.is_success else reply.text


def records(clinic):
    return [
        tuple(each[n] for n in ("mrn", "name", "born_on", "email"))
        for each in clinic.items("/patients")
    ]


@pytest.fixture
def ada(clinic):
    clinic.add("/patients", mrn="K1001", name="Ada Byron", born_on=BORN, email="ada@example.org")
    return records(clinic)[0]


@pytest.mark.parametrize("by", WAYS)
@pytest.mark.parametrize(
    ("name", "born"),
    [
        ("Ada Byron", "1988-07-21"),
        ("Twin Byron", BORN),
        ("Ben Okri", ""),
        ("Ben Okri", "1999-01-01"),
    ],
)
def test_a_name_or_birth_date_that_disagrees_changes_nothing(clinic, ada, by, name, born):
    assert "belongs to Ada Byron, born 1954-03-27" in report(clinic, by, "K1001", name, born)
    assert records(clinic) == [ada]


@pytest.mark.parametrize("by", WAYS)
@pytest.mark.parametrize(
    ("number", "name", "stored"),
    [
        ("k 1001", "ADA BYRON", "Ada Byron"),
        ("K-1001", "A Byron", "Ada Byron"),
        ("K1001", "Ada Lovelace", "Ada Lovelace"),
        ("K1001", "Ada Augusta Byron", "Ada Augusta Byron"),
    ],
)
def test_the_same_person_is_known_however_written(clinic, ada, by, number, name, stored):
    assert report(clinic, by, number, name) == ""
    assert records(clinic) == [("K1001", stored, BORN, "new@example.org")]


@pytest.mark.parametrize("by", WAYS)
def test_the_same_number_from_another_issuer_is_another_patient(clinic, ada, by):
    for _ in range(2):
        assert report(clinic, by, "K1001", "Ada Byron", issuer="north", email=ada[3]) == ""
        assert report(clinic, by, "K1001", "Ben Okri", "1999-01-01", issuer="south") == ""
    assert records(clinic) == [ada, ("K1001 (south)", "Ben Okri", "1999-01-01", "new@example.org")]
    rows = [["mrn", "name", "exam"], ["K1001", "Okri, Ben", "Hip"], ["K1001", "", "Hip"]]
    taken = imported(clinic, "waiting-list", rows, skip_bad_rows=True)
    assert [each["patient_id"] for each in clinic.items("/referrals", status="waiting")] == [2]
    assert "Several patients have the number" in said(taken, "bad_rows")


@pytest.mark.parametrize("by", WAYS)
def test_staff_can_say_that_it_is_the_same_person(clinic, ada, by):
    assert report(clinic, by, "K1001", "Ada Byron", "1954-03-28", same_person="K1001") == ""
    assert records(clinic) == [("K1001", "Ada Byron", "1954-03-28", "new@example.org")]


@pytest.mark.parametrize("by", WAYS)
def test_staff_say_only_once_that_it_is_another_person(clinic, ada, by):
    assert report(clinic, by, "K1001", "Twin Byron", other_person="K1001") == ""
    assert report(clinic, by, "K1001", "Twin Byron", email="twin@example.org") == ""
    suffix = "MAIN" if by == "HL7" else 2
    assert records(clinic) == [ada, (f"K1001 ({suffix})", "Twin Byron", BORN, "twin@example.org")]


def test_the_console_asks_about_a_message(clinic, ada, console):
    report(clinic, "HL7", "K1001", "Twin Byron")
    assert "Is this the same person?" in words(console.get("/hl7/1"))
    submit(console, "/hl7/1/retry", other_person="K1001")
    assert [each["patient_id"] for each in clinic.items("/referrals")] == [2]


def test_a_number_learned_in_one_way_finds_the_patient_in_the_others(clinic, ada, console):
    imported(clinic, "patients", [["MRN", "NHS No"], ["K1001", "999 000 0018"]])
    send(clinic, siu("S12", 1, TQ1, numbers="9990000018^^^NHS^NH~7^^^RIS^PI"))
    imported(clinic, "waiting-list", [["NHS Number", "Exam"], ["999-000-0018", "Hip"]])
    assert [each["patient_id"] for each in clinic.items("/referrals")] == [1, 1]
    assert clinic.get("/fhir/Patient/1")["identifier"][1:] == [
        {"system": "https://fhir.nhs.uk/Id/nhs-number", "value": "999 000 0018"},
        {"assigner": {"display": "RIS"}, "value": "7"},
    ]
    assert "Ada Byron" in words(console.get("/patients?q=9990000018"))
    submit(console, "/patients/1/numbers/1/remove")
    assert clinic.items("/patients", mrn="9990000018") == []


def test_a_row_whose_numbers_are_two_patients_is_asked_about(clinic, ada):
    header = ["MRN", "NHS No", "Name"]
    imported(clinic, "patients", [header, ["K2", "9990000026", "Ben Okri"]])
    crossed = imported(clinic, "waiting-list", [header, ["K1001", "9990000026", "Ben Okri"]])
    assert "K1001 belongs to Ada Byron" in said(crossed, "bad_rows")


@pytest.mark.parametrize("shared", ["999-99-9999", "123456789"])
def test_a_placeholder_or_a_parents_number_does_not_make_two_people_one(clinic, shared):
    for n, name in enumerate(["Byron^Ada", "Okri^Ben"]):
        numbers = f"{shared}^^^SSA^SS~K{n}^^^MAIN^MR"
        assert send(clinic, siu("S12", n, TQ1, ids=f"|{n}", name=name, numbers=numbers))[0] == "AA"
    assert [each[:2] for each in records(clinic)] == [("K0", "Ada Byron"), ("K1", "Ben Okri")]


def test_a_number_that_staff_have_corrected_no_longer_finds_the_patient(clinic):
    report(clinic, "HL7", "K1", "Ada Byron", issuer="north")
    ok(clinic.patch("/patients/1", mrn="K2"))
    assert clinic.items("/patients", mrn="K1") == []


def test_a_two_digit_year_of_birth_is_the_latest_and_keeps_a_known_century(clinic):
    clinic.add("/patients", mrn="1", name="Ada", born_on="1950-03-27")
    rows = [
        ["mrn", "name", "dob"],
        [1, "Ada", "27/03/50"],
        [2, "Ben", "14/06/60"],
        [3, "Cy", "1/1/00"],
    ]
    taken = imported(clinic, "patients", rows)
    assert (counts(taken), "two digits" in said(taken)) == ((2, 0, 1, 0), True)
    assert [each[2] for each in records(clinic)] == ["1950-03-27", "1960-06-14", "2000-01-01"]


@pytest.mark.parametrize("by", WAYS)
@pytest.mark.parametrize("email", ["none@none", "noemail@example.org", "declined"])
def test_a_placeholder_costs_neither_the_patient_nor_the_address_that_we_have(
    clinic, ada, by, email
):
    assert report(clinic, by, "K1001", "Ada Byron", "1900-01-01", email=email) == ""
    assert report(clinic, by, "K2", "Ben Okri", "2099-01-01", email=email) == ""
    assert records(clinic) == [ada, ("K2", "Ben Okri", None, None)]


def test_what_is_left_out_is_noted(clinic):
    rows = [
        ["mrn", "name", "Language", "Phone"],
        [1, "Ada", "Polish", "0000000"],
        [2, "Ben", "fr-CA", ""],
    ]
    taken = said(imported(clinic, "waiting-list", rows))
    assert "row 2: Slotcall does not write in Polish" in taken
    assert "0000000 is not a real number" in taken
    assert [each["language"] for each in clinic.items("/patients")] == ["en", "fr"]
    assert "is left out" in send(clinic, siu("S12", 1, TQ1, contacts="^NET^Internet^none@none"))[1]


@pytest.mark.parametrize(
    ("second", "patients"), [("Garcia^Maria^Luisa", 2), ("Garcia^Maria^Jose", 1)]
)
def test_another_record_number_from_one_issuer_is_a_twin_unless_all_else_agrees(
    clinic, second, patients
):
    for n, name in enumerate(["Garcia^Maria^Jose", second]):
        own = {"numbers": f"K{n}^^^MAIN^MR~FAMILY7^^^INS^MB", "born": "20200101", "ids": f"|{n}"}
        assert send(clinic, siu("S12", n, TQ1, name=name, **own))[0] == "AA"
    assert [each[1] for each in records(clinic)][:1] == ["Maria Jose Garcia"]
    assert len(records(clinic)) == patients


def test_a_number_with_no_issuer_is_the_sending_facilitys(clinic):
    send(clinic, siu("S12", 1, TQ1, numbers="100", name="Smith^John", born="19500101"))
    other = siu("S12", 2, TQ1, numbers="100", name="Brown^John", ids="|2")
    assert send(clinic, [each.replace("|MAIN|", "|SOUTH|") for each in other])[0] == "AE"
    assert records(clinic)[0][1] == "John Smith"


@pytest.mark.parametrize(
    ("name", "column", "cell"),
    [
        ("Mrs A Byron", "Date of death", "2053-01-13"),
        ("Byron", "Email", "son@example.org"),
        ("Baby of Ada Byron", "Email", ""),
    ],
)
def test_half_a_name_is_too_little_for_a_grave_change(clinic, ada, name, column, cell):
    assert (
        imported(clinic, "patients", [["mrn", "name", column], ["K1001", name, cell]])["bad"] == 1
    )
