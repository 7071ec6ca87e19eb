"""Do before serving what the first patients would wait for. Thousands can come at once."""

from slotcall.app.web.templating import environment
from slotcall.core.store.service import Service


def warm_up(service: Service) -> None:
    for name in environment.list_templates():
        if name.startswith("portal/") or "/" not in name:
            environment.get_template(name)
