"""A campaign as the store holds it: its runs, scores and portfolios as values, and the SQL that selects them."""
