"""The user's own C or C++, tuned as it stands."""
