"""The controllers that --controller names. A file here is a law, as a user writes one."""
