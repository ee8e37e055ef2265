"""Who is in the testbed: sessions, and what each node is told."""
