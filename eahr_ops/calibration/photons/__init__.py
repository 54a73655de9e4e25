"""Counted light: the camera's gain, the floor under the light, and whether it lies in points."""
