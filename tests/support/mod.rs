//! Runs real data servers and Sentinels on loopback, for tests, the demo and the benchmark.
//!
//! ```text
//! let group = Group::plan().start(); // a master, two replicas and three of our Sentinels
//! let events = group.sentinels[0].events();
//! group.servers[0].kill();
//! let promoted = group.wait_for_new_master(&group.servers[0]);
//! events.wait_for("+switch-master");
//! ```
//!
//! [`Group`] is the usual deployment; [`Fleet`] starts any other, node by node. When a test fails,
//! the end of every log is printed. Declare this module `pub`: no one program uses all of it.
//!
//! | Variable | Effect |
//! |---|---|
//! | `SENTINEL_UNDER_TEST` | `redis`, `valkey` or a path: runs in place of our binary, to check a test against a reference |
//! | `REDIS_SERVER`, `VALKEY_SERVER` | Paths of the reference servers |
//! | `KEEP_TEST_FILES` | Keeps each fleet's folder, with its configs and logs |

mod addresses;
mod certificates;
mod client;
mod confirmers;
mod events;
mod flavor;
mod fleet;
mod group;
mod http;
mod invocation;
mod isolation;
mod names;
mod node;
mod processes;
mod reaper;
mod value;
mod views;
mod wait;
mod writer;

pub use certificates::{Certificate, tls_endpoint};
pub use client::{Client, Endpoint, encode};
pub use confirmers::Confirmers;
pub use events::{Event, Events};
pub use flavor::{Flavor, find_program, program, tools_dir};
pub use fleet::Fleet;
pub use group::{Group, MASTER_NAME, Plan, monitor_lines};
pub use http::{HttpReply, Web, http_request};
pub use invocation::{Finished, invoke};
pub use isolation::{Mount, Partition, bind_mount, isolate_program, isolated, run};
pub use names::Names;
pub use node::Node;
pub use processes::{children_of, process_status};
pub use value::{Record, Value};
pub use wait::{
    PATIENCE, holds_for, millis, poll, seconds, wait_eq, wait_for, wait_until, wait_within,
};
pub use writer::{WriteReport, Writer};
