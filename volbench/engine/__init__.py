"""Windows, mean, fit, forecasts, portfolio risk and scores: arrays in, records out, no I/O."""
