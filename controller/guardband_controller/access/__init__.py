"""Who may talk to the controller, and how much."""
