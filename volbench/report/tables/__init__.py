"""One type of table, and its formats: plain text, Markdown, LaTeX and Excel. Users' text stays text in each."""
