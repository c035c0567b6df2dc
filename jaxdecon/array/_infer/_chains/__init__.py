"""The sampler of the sensors' responses, in the band's Fourier bins."""
