"""The markets: their rules, the orders and offers and their clearing, and the files for the exchange."""
