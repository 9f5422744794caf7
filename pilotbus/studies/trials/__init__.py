"""Trials: short runs with one event each, which the studies draw, play and score."""
