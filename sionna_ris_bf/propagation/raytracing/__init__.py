"""From a scene and its surfaces to paths, and from the paths to channels."""
