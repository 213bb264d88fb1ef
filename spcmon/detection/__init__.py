"""Onset against sunset, and jumps: arrays in, results out."""
