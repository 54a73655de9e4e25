"""How a sharp picture of the same scene lies to the data, and how far the two agree."""
