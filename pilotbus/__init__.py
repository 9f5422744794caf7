"""Simulate pilot-PMU streaming for wide-area grid monitoring."""
