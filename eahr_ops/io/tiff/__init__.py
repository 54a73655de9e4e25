"""TIFF, with the metadata of ImageJ, OME, GeoTIFF and EXIF."""
