"""Readers of data, domains and query points."""
