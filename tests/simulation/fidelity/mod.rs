//! Holds the models against the real programs.

mod servers;
mod stock;
