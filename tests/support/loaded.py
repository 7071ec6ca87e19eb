"""Importing this brings a server or a worker up to speed, short of connecting."""

import gc
import importlib

from slotcall.app.main import application
from slotcall.app.web.templating import environment
from slotcall.workers import tasks

for name in ("slotcall.cli.server", "slotcall.workers.broker", "celery.apps.worker", "psycopg"):
    importlib.import_module(name)
application().openapi()
for name in environment.list_templates():
    environment.get_template(name)
tasks.load_engines()
gc.freeze()
