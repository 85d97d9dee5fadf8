"""What the steps on volumes share."""
