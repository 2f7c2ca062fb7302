"""The sktime forecasters: one short file for each model."""
