"""Running specs on files: one result folder per input, on this machine or a cluster."""
