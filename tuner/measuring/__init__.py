"""What a closed-loop log shows by itself, with no model: its figures, symptoms and gains."""
