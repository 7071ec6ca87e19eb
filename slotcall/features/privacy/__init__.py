"""Who may read a patient's record, and who has; exporting, erasing and keeping it."""
