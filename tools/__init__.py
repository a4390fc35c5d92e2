"""The runner: command line, terminal output and benchmarks."""
