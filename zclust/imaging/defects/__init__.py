"""Find and correct the defects of a recording: bad frames, steps, fading and motion."""
