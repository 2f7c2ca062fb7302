"""The model of a network of sensors, which `JointBDLM` fits beside the model of each sensor."""
