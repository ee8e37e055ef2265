"""The ways onto the air: for agents, for programs on the ZeroMQ radio wire, and for rtl_tcp."""
