"""Signal processing for micpick: arrays in, arrays out."""
