"""The static site, which `make site` builds with Sphinx."""
