"""Graphs, weights and spectra."""
