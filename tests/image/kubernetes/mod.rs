//! Does with a set of objects what Kubernetes would. Commands, mounts, probes and hooks all come from the objects.

mod api_server;
mod cluster;
mod network;
mod objects;
mod pod;
mod volumes;

pub use api_server::ApiServer;
pub use cluster::{Cluster, Endpoints};
pub use objects::{Objects, selects};
pub use pod::Pod;

pub const NAMESPACE: &str = "shop";
const DOMAIN: &str = "cluster.local";
