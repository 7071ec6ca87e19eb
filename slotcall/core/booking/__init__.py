"""The calendar: slots, free blocks and appointments."""
