import asyncio
import time

import httpx

from slotcall.app.main import serving
from slotcall.app.web import turns
from slotcall.features.portal import view


def test_a_rush_of_patients_takes_turns_and_all_are_served(clinic, service, monkeypatch):
    link, inside, seen, view_of = clinic.link(clinic.refer("Ada")), [], [], view.of

    def slowly(*arguments, **more):
        inside.append(None)
        seen.append(len(inside))
        time.sleep(0.05)
        inside.pop()
        return view_of(*arguments, **more)

    async def rush():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(serving(service))) as phones:
            url = httpx.URL("http://localhost").join(link)
            return await asyncio.gather(*(phones.get(url) for _ in range(20)))

    monkeypatch.setattr(view, "of", slowly)
    assert {reply.status_code for reply in asyncio.run(rush())} == {200}
    assert max(seen) <= turns.TURNS.count
