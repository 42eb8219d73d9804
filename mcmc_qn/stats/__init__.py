"""From draws to intervals. It knows no model."""
