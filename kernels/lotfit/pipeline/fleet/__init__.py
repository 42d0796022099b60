"""Pooling: one frailty model for a whole fleet."""
