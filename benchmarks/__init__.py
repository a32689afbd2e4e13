"""`make bench`. Each module prints Markdown; docs/ holds the latest figures."""
