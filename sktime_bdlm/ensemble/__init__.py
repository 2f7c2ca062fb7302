"""The engine of `AutoBDLM`: its candidates, their weights and their blend."""
