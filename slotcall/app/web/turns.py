"""In a rush, invited patients' requests take turns.

Many threads at once get less done than a few, and would leave none for the console.
"""

from collections.abc import AsyncIterator

from anyio import Semaphore
from anyio.lowlevel import RunVar
from fastapi import Depends

from slotcall.app.web.forms import Posted

AT_ONCE = 4

_turns: RunVar[Semaphore] = RunVar("turns")


async def _take_turn(_posted: Posted) -> AsyncIterator[None]:
    """The form is read first and the reply sent after, so that a slow phone holds up nobody."""
    if _turns.get(None) is None:
        _turns.set(Semaphore(AT_ONCE, fast_acquire=True))
    async with _turns.get():
        yield


IN_TURN = Depends(_take_turn, scope="function")
