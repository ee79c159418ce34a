"""Loading, checking and changing scenarios, whichever format holds them."""
