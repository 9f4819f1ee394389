"""What `sweep` and `compare` share: drops that are computed anywhere, stored and summarised."""
