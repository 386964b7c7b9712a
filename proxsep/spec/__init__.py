"""From a YAML file or Python objects to a checked description of a problem."""
