import re

import pytest

from tests.support.clinic import date_of


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        *(("", "BAC"), ("order=wait", "ACB"), ("order=due", "CBA"), ("order=type", "CAB")),
        *(("order=hold", "CBA"), ("order=priority", "BAC"), ("weeks=4", "A"), ("due=passed", "C")),
        *(("due=soon", "BC"), ("type=1", "A"), ("priority=3", "B"), ("hold=yes", "C")),
        *(("order=wait&reverse=yes", "BCA"), ("order=due&reverse=yes", "BCA")),
        *(("order=priority&reverse=yes", "ACB"), ("order=type&reverse=yes", "ACB")),
        *(("hold=no&order=wait&weeks=&due=&type=", "AB"), ("q=MRN-B&priority=1", "")),
    ],
)
def test_the_waiting_list_sorts_and_filters(clinic, console, query, expected):
    knee, head = clinic.add_type("Knee"), clinic.add_type("Head")
    clinic.refer("A", referred_on=date_of(-28), visit_type_id=knee)
    clinic.refer("B", 3, due_on=date_of(7))
    clinic.refer(
        "C", referred_on=date_of(-27), due_on=date_of(-1), visit_type_id=head, on_hold=True
    )
    page = console.get(f"/waiting-list?{query}")
    assert page.status_code == 200
    assert "".join(re.findall(r"<small>MRN-(\w)", page.text)) == expected
