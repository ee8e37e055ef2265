"""The agent's side of the protocol: its state machine, its leases and its sockets."""
