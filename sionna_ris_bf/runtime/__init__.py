"""The process and its machine: threads, signals, memory, files, and which Sionna is installed."""
