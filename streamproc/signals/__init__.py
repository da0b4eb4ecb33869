"""Numbers for a model's records, where more is worse. They have no threshold, clock or memory: those are the judge's."""
