"""Do before serving what the first patients would wait for. Thousands can come at once."""

from slotcall.app.web.templating import environment


def warm_up() -> None:
    for name in environment.list_templates():
        if name.startswith("portal/") or "/" not in name:
            environment.get_template(name)
