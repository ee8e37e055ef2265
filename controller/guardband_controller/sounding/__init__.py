"""What the testbed sends and listens for in order to measure itself."""
