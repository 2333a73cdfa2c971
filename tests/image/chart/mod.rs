//! The rendered chart, through what happens to its pods.

mod containers;
mod data;
mod helm;
mod passwords;
mod plain_client;
mod proxy;
mod release;
mod rendering;
mod restores;
mod upgrade;
mod values;
