"""Pages for patients, behind their private links."""
