"""From measurements to tallies, episodes and antenna alarms. Live use, rebuilds and reports all run this."""
