"""Who has read a patient's record; exporting and erasing it; how long things are kept."""
