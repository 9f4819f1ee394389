"""Statistical channel models, for when there is no scene."""
