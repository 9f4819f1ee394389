"""The base station's precoders for a given channel."""
