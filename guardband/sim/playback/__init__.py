"""Files on the air: IQ recordings and sweeps as incumbents, and a recording as a node's noise."""
