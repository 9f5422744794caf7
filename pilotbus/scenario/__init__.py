"""Scenarios: their schema, and reading and checking them."""
