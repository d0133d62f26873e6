"""Turning what the stages found into a result's columns, tables and pictures."""
