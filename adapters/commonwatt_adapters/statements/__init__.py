"""Members and the bookkeeper are handed statements as HTML, PDF and CSV."""
