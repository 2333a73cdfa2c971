//! The commands that the listener serves.
