"""Models that are driven by realised covariances."""
