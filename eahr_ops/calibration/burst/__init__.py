"""Several frames of one scene: where each lies, and the one frame that holds all that they say."""
