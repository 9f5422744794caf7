"""Two ways to drive the same state machines: in this process, or as Ray actors that talk over ZeroMQ."""
