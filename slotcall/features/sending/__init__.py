"""Decide each message as it is sent, and list for staff whatever no message could do."""
