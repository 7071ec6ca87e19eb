"""Theatre lists, surgeons and the desk's board."""
