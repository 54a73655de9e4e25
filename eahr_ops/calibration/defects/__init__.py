"""What the blur cannot explain: outliers, overlays, banding and saturation."""
