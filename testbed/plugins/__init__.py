"""Users' own methods, devices and readers: loading them, finding them by name, and checking what they return."""
