"""The OFDM downlink that turns a solution into decoded bits."""
