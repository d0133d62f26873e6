"""What a recording and an experiment gave: records, tables and files."""
