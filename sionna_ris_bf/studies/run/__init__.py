"""The main job, on a scenario or on a file of channels."""
