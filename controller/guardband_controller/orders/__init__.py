"""Operators' orders and queries: who may give them, what they do, and the answers."""
