"""Image and PSF files, their metadata, resumable jobs, and figures."""
