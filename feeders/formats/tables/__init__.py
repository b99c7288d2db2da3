"""Parsing users' tables: their encodings, headings, numbers and times."""
