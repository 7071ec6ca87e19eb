from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import select

from slotcall.core.store import due


@pytest.mark.parametrize("minutes", [0, 1, -90, 60 * 24 * 366])
@pytest.mark.parametrize("microsecond", [0, 999_999])
def test_a_shifted_instant_is_exact_and_compares_as_a_stored_one(service, minutes, microsecond):
    now = datetime(2031, 12, 31, 23, 59, 59, microsecond, UTC)
    shifted, expected = due.Shifted(due.NOW, minutes), now + timedelta(minutes=minutes)
    with service.reading() as tx:
        found = tx.db.execute(select(shifted, shifted == due.BY), due.at(now, expected)).one()
    assert found == (expected, True)
