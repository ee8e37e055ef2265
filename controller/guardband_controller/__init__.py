"""The controller: fuses what the nodes sense, and grants channels to links."""
