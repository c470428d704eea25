"""One module for each firmware that `connect` can drive. Each defines `BOARD`, a `BoardKind`."""
