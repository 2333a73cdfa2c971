//! The binary among real servers and stock Sentinels, one module a topic.

#[path = "../support/mod.rs"]
pub mod support;

mod acl;
mod addresses;
mod check;
mod credentials;
mod dead_ends;
mod differential;
mod doctor;
mod driver;
mod elections;
mod event_order;
mod failover;
mod files;
mod harness;
mod history;
mod http;
mod limits;
mod listener;
mod maintenance;
mod migration;
mod operator;
mod planned_failover;
mod restarted_master;
mod restarts;
mod scripts;
mod second_master;
mod startup;
mod status;
mod steps;
mod stress;
mod tls;
mod wrong_server;
