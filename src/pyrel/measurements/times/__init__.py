"""From readings, as agencies have them, to each link's time on each day."""
