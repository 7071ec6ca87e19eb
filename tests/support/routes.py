"""Every route, with 1 for each id. A new one is covered without being listed."""

import re

from slotcall import main


def routes(features, prefix=""):
    found = [
        (method, prefix + re.sub(r"{\w+}", "1", route.path))
        for feature in features
        for route in feature.router.routes
        for method in route.methods
    ]
    assert len(found) > 40
    return found


API, PAGES = routes(main.API, "/api/v1"), routes(main.PAGES)
STAFF_API = [(method, path) for method, path in API if not re.match(r"/api/v1/me\b", path)]
PATIENT_API = [route for route in API if route not in STAFF_API]
PATIENT_PAGES = [(method, path) for method, path in PAGES if path.startswith("/p/")]
CONSOLE = [
    (method, path)
    for method, path in PAGES
    if not path.startswith(("/p/", "/sign-in", "/twilio", "/readyz", "/metrics"))
]
