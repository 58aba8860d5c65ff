"""Short-rate models: Vasicek, CIR and CKLS."""
