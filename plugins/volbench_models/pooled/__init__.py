"""One variance regression for all assets and shrunk correlations, alone or beneath factors."""
