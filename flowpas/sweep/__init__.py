"""Sweeps: many runs of a graph, stored as they finish, and gathered into a study."""
