"""Kernels of any shape, fitted in turn with a latent picture."""
