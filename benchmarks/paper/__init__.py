"""The experiments of Jakeman, Eldred and Sargsyan (2015). Run `python -m benchmarks.paper`."""
