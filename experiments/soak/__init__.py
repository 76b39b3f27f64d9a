"""Injects faults into campaigns and migrations, and checks the results and the exit statuses."""
