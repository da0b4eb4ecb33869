"""Numbers for a model's records, where more is worse. Thresholds, clocks and the past are the judge's."""
