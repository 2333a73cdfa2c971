//! The binary among real servers and stock Sentinels, one module a topic.

#[path = "../support/mod.rs"]
pub mod support;

mod acl;
mod addresses;
mod another_deployment;
mod broken_replica;
mod by_hand;
mod check;
mod credentials;
mod dead_ends;
mod differential;
mod doctor;
mod driver;
mod elections;
mod emptied_servers;
mod event_order;
mod failover;
mod files;
mod harness;
mod history;
mod http;
mod limits;
mod listener;
mod lost_history;
mod maintenance;
mod migration;
mod operator;
mod planned_failover;
mod restart_steps;
mod restarted_master;
mod restarts;
mod restored_backup;
mod returning_host;
mod scripts;
mod second_master;
mod startup;
mod status;
mod steps;
mod stress;
mod tls;
mod wrong_server;
