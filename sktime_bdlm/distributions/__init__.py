"""What a forecast is: one interface, and the distributions that have it."""
