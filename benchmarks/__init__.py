"""Benchmarks of sklearn_pce. Run each script from the checkout as `python -m benchmarks.NAME`."""
