"""CCC and DCC."""
