"""Bytes to pages and back, one module for each format."""
