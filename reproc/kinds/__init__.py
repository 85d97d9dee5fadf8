"""The kinds of step, and what a step of each kind tells a campaign about itself."""
