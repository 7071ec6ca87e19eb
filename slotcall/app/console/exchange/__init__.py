"""Spreadsheets, HL7 messages, webhooks and the worklist."""
