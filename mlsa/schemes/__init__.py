"""The algorithms. Each turns blocks of inner means into a risk number."""
