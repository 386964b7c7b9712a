"""The manual, and the code that builds its site and draws its pictures."""
