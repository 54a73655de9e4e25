"""What a preset is given and returns, its data terms, and the usual penalty and stop."""
