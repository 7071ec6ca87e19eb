"""HL7 over long-lived TCP connections."""
