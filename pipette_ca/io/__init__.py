"""Files: the lazy stack, a reader for each format behind one table, lines and tables."""
