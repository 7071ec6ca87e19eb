"""What other systems send and fetch: spreadsheets, HL7 v2 and FHIR."""
