"""The communication network: topology, links and time alignment."""
