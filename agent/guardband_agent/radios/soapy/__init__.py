"""Real front-ends, through SoapySDR. The device lives in a process of its own, the `host`, so that

- it can run under whichever Python has the bindings, as it needs only the standard library;
- a driver that hangs or crashes cannot take the agent with it;
- an agent that hangs or is killed leaves someone behind to turn the transmitter off;
- the device's small buffers are served while the agent is busy with a frame.
"""
