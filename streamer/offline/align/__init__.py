"""`align`: files onto one clock."""
