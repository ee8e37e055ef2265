"""The paper's experiments, and one with links that come and go."""
