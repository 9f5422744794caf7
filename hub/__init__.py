"""The control centre, which knows only what reached it in messages. Private to pilotbus."""
