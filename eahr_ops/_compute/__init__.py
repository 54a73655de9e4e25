"""Compilation, threads and FFTs: the machinery under every other layer."""
