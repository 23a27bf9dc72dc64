"""Other authors' methods. Each is one function on the public `Problem`, and so also an example."""
