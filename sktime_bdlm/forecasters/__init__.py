"""The sktime forecasters: one short file for each model, on a base class that speaks sktime."""
