"""The satellites' navigation messages: LNAV of GPS and QZSS, Galileo's I/NAV and F/NAV, and BeiDou's D1 and D2."""
