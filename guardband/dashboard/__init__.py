"""The read-only web page and /metrics. Browsers talk to this process, never to the controller."""

DEFAULT_PORT = 8570
