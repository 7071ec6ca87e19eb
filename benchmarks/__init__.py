"""Speed and quality measurements. `make bench` runs them all."""

from slotcall import tables as _tables  # noqa: F401  Foreign keys need every table loaded.
