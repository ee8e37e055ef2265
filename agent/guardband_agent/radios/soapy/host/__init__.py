"""The process that holds the device. It runs under the Python that has SoapySDR's bindings, which
may be as old as 3.9, and so imports nothing but those, the standard library and `wire`."""
