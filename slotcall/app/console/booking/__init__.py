"""The calendar, slots and appointments."""
