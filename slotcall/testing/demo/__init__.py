"""A fictional hospital to try Slotcall on."""
