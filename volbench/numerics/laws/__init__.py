"""Laws of the standardised shocks, and the portfolio laws that follow from them."""
