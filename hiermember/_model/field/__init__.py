"""The field: its coordinates, its density and its draws, and how the start fits it."""
