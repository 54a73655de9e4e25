"""Estimating a PSF from the blurred picture alone."""
