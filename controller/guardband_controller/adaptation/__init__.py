"""How each running link fares: its power, its rate, and whether it delivers."""
