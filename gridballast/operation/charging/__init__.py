"""Vehicles that plug in: their places in a plan, and their profiles. See docs/plugging-in.md."""
