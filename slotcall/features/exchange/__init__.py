"""Other systems: spreadsheets, HL7 v2, FHIR, webhooks and the worklist."""
