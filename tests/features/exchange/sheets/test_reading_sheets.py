"""A file as people save it reads as a clean one does."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotcall.features.exchange.sheets import cells, dates, importing
from slotcall.features.exchange.sheets.options import Kind, Options
from tests.support.clinic import MONDAY
from tests.support.sheets import SAMPLES, WAYS, as_csv, as_xlsx


def read(kind, content, **options):
    return importing.read(
        Kind(kind), content, Options(**options), importing.Setting(MONDAY.date()), lambda _: None
    )


def values(file):
    assert file.report.obstacle is None

    def plain(field, value):
        return value.day if field in ("date", "referred_on") else value

    return [{field: plain(field, value) for field, value in row.items()} for _, row in file.rows]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", SAMPLES)
def test_every_way_of_saving_gives_the_same_values(kind, way):
    clean = values(read(kind, as_csv(SAMPLES[kind])))
    assert [len(row) for row in clean] == [
        len(list(filter(None, row))) for row in SAMPLES[kind][1:]
    ]
    assert values(read(kind, WAYS[way](SAMPLES[kind]))) == clean


def test_day_and_month_are_never_guessed():
    content = b"mrn,name,referred\n1,Ada,01/02/2053\n"
    assert "01/02/2053 in row 2 could have" in read("waiting-list", content).report.obstacle
    months = [values(read("waiting-list", content, dates=order))[0] for order in ("dmy", "mdy")]
    assert [row["referred_on"].month for row in months] == [2, 1]
    mixed = read("waiting-list", content + b"2,Ben,13/02/2053\n3,Cy,02/13/2053\n")
    assert "row 3 has the day first, but 02/13/2053 in row 4" in mixed.report.obstacle


def test_headers_can_be_mapped_by_hand():
    content = b"Key,Who,Name\n1,Ada,Her doctor\n"
    assert "No column was found for: Record number" in read("patients", content).report.obstacle
    mapped = read("patients", content, column=["mrn=key", "name=Who"])
    assert values(mapped) == [{"mrn": "1", "name": "Ada"}]


def test_another_alphabet_needs_its_encoding():
    content = "mrn,name\n1,Мария\n".encode("cp1251")
    assert "give its encoding" in read("patients", content).report.obstacle
    assert values(read("patients", content, encoding="cp1251"))[0]["name"] == "Мария"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"mrn,name\n", "no rows"),
        (b"%PDF-1.7", "not a spreadsheet"),
        (b"\xd0\xcf\x11\xe0", "damaged or password-protected"),
        (as_xlsx(SAMPLES["patients"])[:900], "damaged"),
        (b'mrn,name\n1,"Ada\n2,Ben\n', "Row 2 has a quotation mark"),
        (b"mrn,name,name\n1,Ada,Ben\n", "Two columns are headed name"),
        (b"mrn,name\n" + b"1,A\n" * 100_001, "100,000 rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(content, cause):
    assert cause in read("patients", content).report.obstacle


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1.23457E+11,Ada,1,30", "format the column as text"),
        ("1,Ada Lovelace\0,1,30", "control character"),
        (",Ada,1,30", "Record number is empty"),
        ("1,Byron, Ada,1,30", "more cells than the header"),
        ("1,Ada,0,30", "Priority: 0 is not"),
        ("1,Ada,1,1.200", "decimal mark or a thousands mark"),
        ("1,Ada,1,-5", "Minutes: -5 is not a whole number"),
    ],
)
def test_a_bad_row_has_its_number_and_cause(row, cause):
    [(number, said)] = read("waiting-list", f"List\n\nmrn,name,priority,min\n{row}".encode()).rows
    assert number == 4
    assert cause in said.why


@given(st.one_of(st.text("0123456789:/-., +TZaph", min_size=1), st.text(min_size=1), st.floats()))
def test_a_cell_is_read_or_refused_and_never_crashes(cell):
    for reader in (cells.minutes, cells.priority, cells.code, lambda at: dates.stamp(at, "dmy")):
        with suppress(ValueError):
            assert reader(cell) is not None
