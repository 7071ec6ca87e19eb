"""Every table. Alembic needs them all, and so do foreign keys, which find theirs by name."""

import slotcall.core.accounts.models
import slotcall.core.audit.models
import slotcall.core.booking.models
import slotcall.core.changes.models
import slotcall.core.departments.models
import slotcall.core.jobs.models
import slotcall.core.messages.models
import slotcall.core.patients.models
import slotcall.core.referrals.models
import slotcall.features.calls.models
import slotcall.features.calls.rule_models
import slotcall.features.clinic_day.models
import slotcall.features.combinations.models
import slotcall.features.exchange.models
import slotcall.features.operations.models
import slotcall.features.privacy.models
import slotcall.features.sending.models
import slotcall.features.theatre.models  # noqa: F401
from slotcall.core.store.db import Table

metadata = Table.metadata
