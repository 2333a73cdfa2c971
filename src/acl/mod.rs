//! Users, their rules, and the checks made before a command runs.
