"""Following a running testbed: what the terminal view and the dashboard have in common."""
