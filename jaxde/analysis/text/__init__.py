"""Results as tables of text, and those as CSV, Markdown, LaTeX and HTML."""
