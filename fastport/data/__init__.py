"""Market data: reading price files, the SQLite store, sample prices, and conversion to returns."""
