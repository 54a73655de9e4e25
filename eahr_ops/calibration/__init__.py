"""What the camera did: scale, noise, defects, clipping and borders."""
