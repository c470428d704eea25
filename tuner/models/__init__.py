"""System identification: `fit` a model to records, and judge how far it can be trusted."""
