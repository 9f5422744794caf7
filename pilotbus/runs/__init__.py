"""One run: from a scenario to its parts, through an engine, to scored results."""
