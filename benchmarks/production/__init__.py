"""What a change is called on traffic like a team's own."""
