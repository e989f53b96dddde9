"""Numbers from CSV files: reading them, putting them into a case, and making an initial distribution of them."""
