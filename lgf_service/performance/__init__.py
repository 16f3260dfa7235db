"""The performance monitor: the service that a station gives, the health of its antennas, and its history file."""
