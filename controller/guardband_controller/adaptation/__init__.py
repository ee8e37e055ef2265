"""How each running link of_running: its power, its rate, and whether it delivers."""
