"""Every table, gathered for Alembic."""

from slotcall.accounts import models as accounts
from slotcall.audit import models as audit
from slotcall.booking import models as booking
from slotcall.calls import models as calls
from slotcall.calls import rule_models as call_rules
from slotcall.db import Table
from slotcall.departments import models as departments
from slotcall.jobs import models as jobs
from slotcall.messages import models as messages
from slotcall.patients import models as patients

MODULES = (accounts, audit, booking, calls, call_rules, departments, jobs, messages, patients)

metadata = Table.metadata
