"""What an image is made of: geometry, PSF, noise and background, and the results that describe it."""
