import re

import pytest

from slotcall.app.console.messages import message_pages
from slotcall.core.patients import search
from tests.support.clinic import ok
from tests.support.hl7 import message, pid, send
from tests.support.pages import words
from tests.support.sheets import imported

PEOPLE = {
    "Nora O\u2019Vantry": {"mrn": "RG004417", "phone": "07700 900123", "born_on": "1954-03-27"},
    "Sean O'Vantry": {"mrn": "55-120", "phone": "(416) 555-0188 ext. 12", "born_on": "2004-04-03"},
    "Søren Wałęsa-Müller": {
        "mrn": "A1",
        "email": "S.Walesa@Example.org",
        "phone": "+47 412 34 567",
    },
    "Mary Jane van der Berg": {"mrn": "A2", "carer_name": "Jo", "carer_phone": "020 7946 0555"},
    "Ann Adams": {"mrn": "A3"},
    "Li Na": {"mrn": "A4"},
    "Lisa Mueller": {"mrn": "A5"},
    "李娜": {"mrn": "A6"},
}
NORA, SEAN, SOREN, MARY, ANN, LI, LISA, HANZI = PEOPLE
TYPED = {
    (NORA, SEAN): ["O'Vantry", "o\u2019vantry", "OVantry", "O Vantry", "vantry", "o`van", "o'v"],
    (NORA,): [
        *(
            "ovantry, nora",
            "N O'Vantry",
            "Mrs. Nora O'Vantry",
            "rg004417",
            "RG 004417",
            "4417",
            "004417",
        ),
        *("07700900123", "+44 7700 900123", "07700-900-123", "900123", "+44 (0)7700 900 123"),
        *("27/03/1954", "27.3.54", "3/27/1954", "1954-03-27", "27 Mar 1954", "March 27th, 1954"),
        *("27031954", "270354", "27 3 1954", "27-MAR-54", "vantry 27/3/54", "vantry 1954"),
        "4417 27/3/1954",
    ],
    (SEAN,): ["55120", "55 120", "416-555-0188", "1 416 555 0188", "555 0188", "4/3/04", "3/4/04"],
    (SOREN,): ["soren", "Soeren", "walesa muller", "WALESAMULLER", "s.walesa@example.org", "s.wal"],
    (LISA, SOREN): ["Müller", "mueller"],
    (MARY,): ["Mary-Jane", "vanderberg", "van der berg", "berg mary", "02079460555"],
    (LI, LISA): ["li"],
    (HANZI,): ["李娜"],
    (): ["anna", "%", "_", "'", "@", "nora 28/3/1954", "31 Feb 1954", "x' | 'b:*", "\\", "9" * 200],
}


def found(service, typed):
    with service.reading() as tx:
        return tuple(each.name for each in search.find(tx, typed).patients)


def test_a_patient_is_found_however_people_type(clinic, service):
    for name, details in PEOPLE.items():
        clinic.add("/patients", name=name, **details)
    expected = {each: names for names, typed in TYPED.items() for each in typed}
    assert {each: found(service, each) for each in expected} == expected
    for typed, names in expected.items():
        assert {each["name"] for each in clinic.items("/patients", search=typed)} >= {*names}, typed


def test_the_search_follows_edits_files_merges_and_erasure(clinic, service):
    ada = clinic.add("/patients", mrn="100", name="Ada Byron", phone="416 555 0101")
    ok(clinic.patch(f"/patients/{ada}", phone="416 555 0202"))
    assert (found(service, "555 0101"), found(service, "555 0202")) == ((), ("Ada Byron",))
    twin = clinic.add("/patients", mrn="T-9", name="Ada Løvelace")
    ok(clinic.post(f"/patients/{twin}/merge", into_id=ada))
    rows = [["mrn", "name", "phone"], ["100", "Ada Byron", "416 555 0303"], ["7", "Bo D'Arcy", ""]]
    imported(clinic, "patients", rows)
    for typed in ("lovelace", "T-9", "555 0303"):
        assert found(service, typed) == ("Ada Byron",), typed
    assert found(service, "darcy") == ("Bo D'Arcy",)
    ok(clinic.post(f"/patients/{ada}/erase"))
    assert [found(service, each) for each in ("byron", "lovelace", "555 0303", "erased")] == [
        ()
    ] * 4


def test_a_national_number_finds_its_patient_with_or_without_a_name(clinic, service):
    clinic.add("/patients", mrn="00417", name="Ada Byron")
    send(clinic, message("ADT^A08", pid("00417~9434765919^^^NHS^NH")))
    assert found(service, "943 476 5919") == found(service, "byron 9434765919") == ("Ada Byron",)
    assert found(service, "smith 9434765919") == ()


@pytest.mark.parametrize("count", [search.MOST_FOUND, search.MOST_FOUND + 1])
def test_a_long_list_says_that_it_is_cut_short(clinic, console, count):
    imported(clinic, "patients", [["mrn", "name"], *([f"N{n}", "Al Smith"] for n in range(count))])
    page = words(console.get("/search?q=smith"))
    assert ("Only some are shown" in page) == (count > search.MOST_FOUND)
    assert console.get("/search?q=N49").url.path == "/patients/50"


def test_a_mistyped_name_shows_similar_ones_but_opens_none(clinic, console):
    clinic.add("/patients", mrn="1", name="Michael Eriksen")
    clinic.add("/patients", mrn="2", name="Michelle Ericdottir")
    for typed in ("micheal eriksen", "Erikson", "Mihcael Eriksen"):
        page = words(console.get("/search", params={"q": typed}))
        assert ("similar name" in page, "Michael" in page, "Michelle" in page) == (
            True,
            True,
            False,
        )


@pytest.mark.parametrize("few", [1, 500])
def test_messages_are_found_by_their_patient(clinic, console, monkeypatch, few):
    monkeypatch.setattr(message_pages, "FEW_PATIENTS", few)
    for hour, name in enumerate(["Ada Byron", "Ben Byron", "Cy Young"], 9):
        clinic.booked_patient(clinic.add_patient(name, email=f"p{hour}@example.org"), 2, hour)
    for typed, expected in (("byron", ["Ben", "Ada"]), ("nobody", []), ("", ["Cy", "Ben", "Ada"])):
        page = console.get("/messages", params={"q": typed}).text
        assert re.findall(r">(\w+) (?:Byron|Young)<", page) == expected


@pytest.mark.parametrize("many", [2, search.MANY])
def test_a_list_is_narrowed_by_any_part_of_a_name_or_number(clinic, monkeypatch, many):
    monkeypatch.setattr(search, "MANY", many)
    people = {"X\\7'/QZ-000123": "Wolfeschlegel Ann", "98000123": "Hannah Schlegel"}
    for mrn, name in people.items():
        clinic.add("/patients", mrn=mrn, name=name)
    for whole in (word for each in people.items() for text in each for word in text.split()):
        for part in {whole[at : at + size] for at in range(len(whole)) for size in (2, 5, 7)}:
            holding = {
                name for mrn, name in people.items() if part.lower() in f"{mrn} {name}".lower()
            }
            assert {each["name"] for each in clinic.items("/patients", search=part)} >= holding, (
                part
            )
    assert clinic.items("/patients", search="wolfeXhlegel") == []
