"""Files on disk: which format each has, among those that the registry offers."""
