"""The functions that take what a Python user holds: arrays, arrays with names or units, and files."""
