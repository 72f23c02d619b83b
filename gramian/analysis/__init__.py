"""What can be said of one system, or of the distance between two."""
