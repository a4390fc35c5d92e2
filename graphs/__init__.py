"""The shipped graphs, which `flowpas run` finds by name."""
