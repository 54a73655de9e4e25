"""Hook specifications, the contracts of the stages, and the registry that finds them."""
