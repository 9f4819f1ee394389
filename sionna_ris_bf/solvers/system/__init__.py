"""The optimisation problem: its channels, allowed settings, rates and gradients."""
