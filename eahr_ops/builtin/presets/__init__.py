"""The built-in models, and the laws that set their fidelity."""
