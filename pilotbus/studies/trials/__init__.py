"""Trials: short runs with one event each, which `campaign`, `compare` and `reproduce` draw, play and score."""
