"""These modules define families of bands, and the intervals that they are made of."""
