"""What was sent to patients and surgeons."""
