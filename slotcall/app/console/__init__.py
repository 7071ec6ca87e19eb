"""Pages for staff: a folder for each feature, with its templates."""
