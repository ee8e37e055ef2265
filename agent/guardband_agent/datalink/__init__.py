"""Users' packets over the granted channels: queues, streams, counters and link adaptation."""
