"""One input contract for all estimators: containers, parameters, and messages that say why."""
