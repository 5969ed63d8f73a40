"""What every job shares that solves an assignment: its parameters, its result, and their page."""
