"""Distributed optimisation with compressed messages, measured on the wire."""
