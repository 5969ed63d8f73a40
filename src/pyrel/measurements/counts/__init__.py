"""From counts, as agencies have them, to each site's hourly flow on each day."""
