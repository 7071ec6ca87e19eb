"""Spreadsheets, HL7 in both directions, webhooks and the worklist."""
