"""Any fitted sktime forecaster, run over new data."""
