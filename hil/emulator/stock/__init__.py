"""Stand-ins for firmware with a loop of its own. They keep its quirks, and none of its code."""
