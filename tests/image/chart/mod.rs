//! The rendered chart, through what happens to its pods.

mod data;
mod passwords;
mod plain_client;
mod proxy;
mod release;
mod rendering;
mod upgrade;
mod values;
