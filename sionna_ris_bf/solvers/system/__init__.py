"""The optimisation problem: its channels, rates, gradients and hardware."""
