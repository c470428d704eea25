"""From a model to a design: `tune`, `check` and `explore`, and the steps that they share."""
