"""GO-GARCH: independent GARCH factors."""
