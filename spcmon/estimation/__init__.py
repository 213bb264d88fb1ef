"""Regression, scale and error densities: arrays in, results out."""
