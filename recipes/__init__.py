"""How the shipped numbers were fitted. Not part of the installed package."""
