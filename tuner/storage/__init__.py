"""What is kept on disk: results as JSON, their folder, and project files."""
