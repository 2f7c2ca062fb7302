"""The one pipeline behind `AutoBDLM` and `CountBDLM`: prepare, propose a structure, estimate, combine."""
