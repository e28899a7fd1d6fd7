"""Antennas, path gains and synthesis kernels. Arrays in, arrays out."""
