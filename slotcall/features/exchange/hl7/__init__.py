"""HL7 v2 scheduling messages (SIU)."""
