"""Every option, declared once. Flags, keywords, a project's keys and the page's fields follow.

Nothing heavy is imported here, so that `tuner --help` is instant.
"""
