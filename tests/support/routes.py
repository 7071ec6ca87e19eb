"""Every route, with 1 for each id. A new one is covered without being listed."""

import re

from slotcall.app.api import routers as api
from slotcall.app.console import routers as console
from slotcall.app.portal import routers as portal


def routes(routers, prefix=""):
    found = [
        (method, prefix + re.sub(r"{\w+}", "1", route.path))
        for router in routers
        for route in router.routes
        for method in route.methods
    ]
    assert len(found) > 20
    return found


API, PATIENT_PAGES = routes(api.VERSIONED, "/api/v1"), routes(portal.ROUTERS)
STAFF_API = [(method, path) for method, path in API if not re.match(r"/api/v1/me\b", path)]
PATIENT_API = [route for route in API if route not in STAFF_API]
CONSOLE = [
    route for route in routes(console.ROUTERS) if not route[1].startswith(("/sign-in", "/wall"))
]
