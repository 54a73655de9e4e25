"""Deblur in napari with eahr-ops. It uses the public API of both."""
