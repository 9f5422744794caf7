"""What the field and the control centre agree on. Private to pilotbus."""
