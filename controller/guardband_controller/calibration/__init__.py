"""What is known of the radios: frequency errors (CFO), paths and leakage."""
