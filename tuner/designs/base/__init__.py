"""What every stage needs of a kind of controller, and how one is found."""
