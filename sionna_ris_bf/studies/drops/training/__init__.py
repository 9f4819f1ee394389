"""A drop whose channels are learned from pilots, and what that costs."""
