"""Reports: self-contained HTML, and tables beside it."""
