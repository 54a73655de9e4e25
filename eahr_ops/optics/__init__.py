"""Making and checking PSFs."""
