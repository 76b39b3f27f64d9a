"""CH-BEKK and CH-DCC."""
