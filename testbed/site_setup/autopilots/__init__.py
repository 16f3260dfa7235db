"""An autopilot's parameters: the files that we ship, and the check of a vehicle's own."""
