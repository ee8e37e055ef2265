"""What the whole sample path shares: array types, the FFT, and compiled kernels."""
