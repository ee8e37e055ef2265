"""From a radio's samples to the plan's, and back."""
