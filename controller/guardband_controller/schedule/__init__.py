"""When things begin and end: bookings, ends, and `guardband run`."""
