"""FHIR R4: Schedule, Slot, Appointment and Patient."""
