"""Maps of the SNR with and without the surface."""
