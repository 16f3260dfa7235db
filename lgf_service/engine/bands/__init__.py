"""Each band's unsmoothed code and carrier corrections, for the aircraft's carrier filter."""
