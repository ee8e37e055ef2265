"""What is known of the air."""
