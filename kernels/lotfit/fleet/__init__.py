"""Pooling: one model for a whole fleet."""
