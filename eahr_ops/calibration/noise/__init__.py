"""The noise's spectrum and levels, and the error of the PSF, which is fitted with them."""
