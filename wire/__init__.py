"""Compressors, scales, codes, frames, links and meters."""
