"""What today's positions would lose: in past periods, under a shock, and when one asset is in distress."""
