"""Files in and plans out."""
