"""`deblur()`: check, survey, preprocess, solve, and tile what is large."""
