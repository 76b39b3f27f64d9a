"""Models that estimate nothing by likelihood."""
