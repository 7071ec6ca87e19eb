"""Several server processes behind one port. Python uses one core in each."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress

logger = logging.getLogger("slotcall")

SHORTEST_LIFE_SECONDS = 1
_STOPS = {signal.SIGINT, signal.SIGTERM}


def run(count: int, work: Callable[[int], None]) -> None:
    """Give each process its number, replace any that dies, and stop them all when told to.

    They are forks, so they share what is loaded by now. The caller must have started no thread.
    """
    lifeline, kept_open = os.pipe()
    running: dict[int, tuple[int, float]] = {}
    awaited = {*_STOPS, signal.SIGCHLD}
    signal.signal(signal.SIGCHLD, lambda *_: None)  # Or some systems would discard it.
    signal.pthread_sigmask(signal.SIG_BLOCK, awaited)

    def start(number: int) -> None:
        if pid := os.fork():
            running[pid] = number, time.monotonic()
        else:
            os.close(kept_open)
            _live(lifeline, lambda: work(number))

    for number in range(count):
        start(number)
    while signal.sigwait(awaited) not in _STOPS:
        for pid in [each for each in running if os.waitpid(each, os.WNOHANG)[0]]:
            number, began = running.pop(pid)
            logger.warning("Server process %d has ended, and is started again", number)
            time.sleep(max(0, began + SHORTEST_LIFE_SECONDS - time.monotonic()))
            start(number)
    os.close(kept_open)
    for pid in running:
        os.waitpid(pid, 0)


def keep_to_a_core(number: int, count: int) -> None:
    """If there is one for each. Threads that share Python's lock lose time by changing cores."""
    if hasattr(os, "sched_getaffinity") and len(cores := os.sched_getaffinity(0)) == count:
        os.sched_setaffinity(0, {sorted(cores)[number]})


def _live(lifeline: int, work: Callable[[], None]) -> None:
    """It stops when the first process closes the pipe, even by being killed."""

    def stop_with_it() -> None:
        os.read(lifeline, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    try:
        signal.pthread_sigmask(signal.SIG_SETMASK, [])
        threading.Thread(target=stop_with_it, name="lifeline", daemon=True).start()
        with suppress(KeyboardInterrupt):
            work()
    except BaseException:
        logger.exception("A server process failed")
    finally:
        os._exit(0)  # What follows the fork in the callers is for the first process to do.
