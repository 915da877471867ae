"""Side-by-side timings on simulated data. Run `make bench`, or `python -m benchmarks NAME...`."""
