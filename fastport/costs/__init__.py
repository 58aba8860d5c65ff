"""What trading and holding cost, for the optimiser and the ledger alike."""
