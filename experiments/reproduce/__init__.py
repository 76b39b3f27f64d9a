"""The reproductions of three papers, and a race of their models. docs/reproductions.md has the results."""
