"""Rest and maximal levels: measuring them, and the file that keeps them."""
