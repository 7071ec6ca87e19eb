"""Importing this does all that a server or a worker does on starting, short of connecting."""

import gc
import importlib

from slotcall.app.main import application
from slotcall.workers import tasks

for name in ("slotcall.cli.server", "slotcall.workers.broker", "celery.apps.worker", "psycopg"):
    importlib.import_module(name)
application().openapi()
tasks.load_engines()
gc.freeze()
