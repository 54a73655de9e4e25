"""A file in, a file out, and nothing lost."""
