"""One module for each firmware that `emulate` can run. Each defines `STAND_IN`, a `StandIn`."""
