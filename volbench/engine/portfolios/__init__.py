"""From predictives to a portfolio's weights, risk and ledger, for past days and for tomorrow."""
