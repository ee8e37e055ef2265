"""Who else is in the band: from the nodes' reports to the map."""
