"""The header's search among a million patients, beside the search that reads every row."""

import gc
import random
import time
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from itertools import accumulate, product

import httpx
from sqlalchemy import text

from benchmarks.running import production
from benchmarks.tables import row
from slotcall import migrations
from slotcall.common.spelling import folded, number_key
from slotcall.core.patients import terms
from slotcall.core.patients.models import Patient
from slotcall.core.store.bulk import insert_all
from slotcall.core.store.db import Json
from slotcall.core.store.service import Service
from tests.support.pages import PASSWORD, sign_in

PATIENTS, TRIES = 1_000_000, 40
SYLLABLES = "ba ber ca da el fi go ha is jo ka łu ma mi no øs pe ra si ta ul ve wi zo"
SEARCHES: dict[str, Callable[[Json], str]] = {
    "family name": lambda p: p["name"].split()[1],
    "its first three letters": lambda p: p["name"].split()[1][:3],
    "its first two": lambda p: p["name"].split()[1][:2],
    "both names": lambda p: p["name"],
    "initial and family name": lambda p: f"{p['name'][0]} {p['name'].split()[1]}",
    "date of birth": lambda p: f"{p['born_on']:%d/%m/%y}",
    "name and date of birth": lambda p: f"{p['name'].split()[1]} {p['born_on']:%d %b %Y}",
    "phone": lambda p: "+44 " + p["phone"][1:],
    "email": lambda p: p["email"],
    "record number": lambda p: p["mrn"],
    "its digits": lambda p: p["mrn"][2:],
    "a name that nobody has": lambda p: p["name"] + "qx",
    "two letters that nobody has": lambda _: "qx",
    "the letters of every number": lambda _: "RG",
}


def people(draw: random.Random) -> Iterator[Json]:
    """Names follow Zipf's law: the commonest family name has about 1% of them, as Smith does."""

    def names(syllables: int, most: int, flat: int) -> Iterator[str]:
        every = ["".join(each).title() for each in product(SYLLABLES.split(), repeat=syllables)]
        known = draw.sample(every, most)
        weights = list(accumulate(1 / (rank + flat) for rank in range(most)))
        return iter(draw.choices(known, cum_weights=weights, k=PATIENTS))

    for number, (first, last) in enumerate(
        zip(names(2, 500, 5), names(4, 100_000, 10), strict=True)
    ):
        mrn, name = f"RG{number:07}", f"{first} {last}"
        own = {"mrn": mrn, "name": name, "email": f"{folded(last)[1:]}{number}@example.org"}
        own["phone"] = f"07{draw.randrange(10**9):09}"
        own["born_on"] = date(1930, 1, 1) + timedelta(days=draw.randrange(34_000))
        keys = {"mrn_key": folded(mrn), "number_key": number_key(mrn), "name_key": folded(name)}
        yield own | keys | {"terms": terms.of(**own)}


def fill(service: Service) -> list[Json]:
    """Return some of the patients."""
    migrations.migrate(service)
    everyone = list(people(draw := random.Random(0)))
    with service.writing() as tx:
        insert_all(tx, Patient, everyone)
    with service.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.execute(text("VACUUM ANALYZE"))
        connection.execute(text("CHECKPOINT"))
    return draw.sample(everyone, TRIES)


def milliseconds(client: httpx.Client, path: str, typed: list[str]) -> list[float]:
    taken = []
    for each in typed:
        began = time.perf_counter()
        reply = client.get(path, params={"q": each}, follow_redirects=False)
        taken.append(1000 * (time.perf_counter() - began))
        assert not reply.is_error, reply.text
    return sorted(taken)


def main() -> None:
    with production() as (installation, service):
        some = fill(service)
        gc.freeze()  # Or a collection in this process would be timed too.
        installation.start()
        installation.run("user", "add", "clerk", stdin=PASSWORD)
        with httpx.Client(base_url=installation.url, trust_env=False, timeout=60) as client:
            sign_in(client, "clerk")
            milliseconds(client, "/search", [typing(some[0]) for typing in SEARCHES.values()])
            row("ms, by", "median", "slowest", "in the list", "slowest")
            for label, typing in SEARCHES.items():
                taken = milliseconds(client, "/search", list(map(typing, some)))
                listed = milliseconds(client, "/patients", list(map(typing, some)))
                row(label, *(f"{n[at]:.0f}" for n in (taken, listed) for at in (TRIES // 2, -1)))


if __name__ == "__main__":
    main()
