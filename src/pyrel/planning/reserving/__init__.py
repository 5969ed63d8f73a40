"""Which links to reserve for automated vehicles."""
