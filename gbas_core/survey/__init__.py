"""Where fixed antennas are: by their own code, to a metre or two, or from another by carrier, to centimetres."""
