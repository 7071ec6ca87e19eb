import pytest

from tests.support.clinic import at, ok, refusal, span_of, window


def add(clinic, **span):
    return clinic.post("/slots", resource_id=clinic.scanner, **span)


def test_a_span_is_cut_into_slots(clinic):
    slots = ok(add(clinic, **window(1, 9, 10)))["items"]
    assert list(map(span_of, slots)) == [(at(1, 9), at(1, 9.5)), (at(1, 9.5), at(1, 10))]
    assert clinic.items("/slots", since=at(1, 9.5).isoformat()) == slots[1:]


def test_adjacent_free_slots_form_one_block_on_each_resource(clinic):
    clinic.open_hours(1, 9, 10)
    clinic.open_hours(1, 10, 11)
    clinic.open_hours(1, 11, 12, clinic.add_resource("MRI 2"))
    assert clinic.blocks() == [(at(1, 9), at(1, 11)), (at(1, 11), at(1, 12))]


def test_time_that_has_begun_is_no_longer_free(clinic, box):
    clinic.open_hours(1, 9, 11)
    box.now = at(1, 9.6)
    assert clinic.blocks() == [(at(1, 10), at(1, 11))]


@pytest.mark.parametrize(
    ("span", "expected"),
    [
        (window(1, 9.75, 10.75), (409, "slots_overlap")),
        (window(1, 8, 12), (409, "slots_overlap")),
        (window(0, 7, 9), (422, "in_the_past")),
        (window(2, 9, 9.75), (422, "not_whole_slots")),
        (window(2, 0, 24 * 400), (422, "too_many_slots")),
    ],
)
def test_a_bad_span_is_refused_whole(clinic, span, expected):
    clinic.open_hours(1, 9, 10)
    assert refusal(add(clinic, **span)) == expected
    assert clinic.blocks() == [(at(1, 9), at(1, 10))]


def test_slots_are_removed_only_if_all_are_free(clinic):
    clinic.open_hours(1, 9, 12)
    clinic.book(clinic.refer("Ada"), 1, 11)
    everything = clinic.delete("/slots", resource_id=clinic.scanner, **window(1, 9, 12))
    assert refusal(everything) == (409, "slot_taken")
    ok(clinic.delete("/slots", resource_id=clinic.scanner, **window(1, 9, 10)))
    assert clinic.blocks() == [(at(1, 10), at(1, 11)), (at(1, 11.5), at(1, 12))]


@pytest.mark.parametrize("limit", [1, 2, 5])
def test_blocks_come_whole_and_once_in_parts_of_any_size(clinic, limit):
    """One runs past the days that are read first, and others are far apart."""
    other = clinic.add_resource("MRI 2")
    clinic.open_hours(1, 9, 5 * 24), clinic.open_hours(300, 9, 10)
    for day in (1, 2, 3, 30, 300):
        clinic.open_hours(day, 9, 10, other)
    found, part = [], {"next": ""}
    while part["next"] is not None:
        part = clinic.get("/blocks", department_id=1, limit=limit, cursor=part["next"])
        found += map(span_of, part["items"])
    later = [(at(day, 9), at(day, 10)) for day in (1, 2, 3, 30, 300, 300)]
    assert found == [(at(1, 9), at(1, 5 * 24)), *later]
