"""Models: their equations, their files, and the built-in ones."""
