"""The panel. Its widgets show the model and edit it, and hold no state of their own."""
