"""The field: PMUs, concentrators and the actor that hosts them. Private to pilotbus."""
