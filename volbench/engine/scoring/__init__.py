"""From forecasts and their outcomes to losses and scores, of one run and across runs."""
