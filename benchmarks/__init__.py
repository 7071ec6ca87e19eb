"""Speed and quality measurements. `make bench` runs them all."""

from slotcall.migrations import tables as _tables  # noqa: F401  Foreign keys need every table loaded.
