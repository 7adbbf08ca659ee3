"""What the phases hand to each other: candidates, tallies, chosen splits and grown trees."""
