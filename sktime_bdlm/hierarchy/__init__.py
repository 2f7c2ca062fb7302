"""The totals of a hierarchy and their reconciliation, which `ReconciledBDLM` adds to the model of each series."""
