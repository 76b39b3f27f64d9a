"""Who wins: rankings, coverage, gains and recommendations, as data."""
