"""From a run's refits to predictives, and to simulated paths."""
