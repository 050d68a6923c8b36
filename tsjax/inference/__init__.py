"""Model and data to estimates. Arrays in, arrays out; `tsjax.api` puts the labels on."""
