"""Where things go, and when they must leave."""
