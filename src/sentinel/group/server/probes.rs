//! Finding out what a server allows and how it is set up, for an inspection.

use std::time::Duration;

use super::Server;
use crate::resp::Frame;
use crate::sentinel::context::Context;
use crate::sentinel::link::{
    Dialect, Probe, Request, error_of, field_of, number, quoted_without_arguments,
};

/// What the last inspection found out about a server. A refusal holds the server's words.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ProbeResults {
    pub refuses_slaveof: Option<String>,
    pub refuses_replicaof: Option<String>,
    pub refuses_client_kill: Option<String>,
    pub refuses_client_pause: Option<String>,
    /// The minimal ACL refuses this, and still allows `CONFIG REWRITE`.
    pub refuses_config_get: Option<String>,
    pub takes_snapshots: Option<bool>,
    pub syncs_from_disk: bool,
    /// How long it waits before a full sync: zero if that is not diskless.
    pub sync_delay: Option<Duration>,
}

impl Server {
    pub fn probe(&mut self, cx: &mut Context, dialect: Dialect<'_>) {
        if self.listing.is_left_alone(cx.now)
            || !self.link.is_responsive(cx.now)
            || !self.link.has_room(1)
        {
            return;
        }
        for probe in Probe::ALL {
            let words = dialect.command(probe.words());
            self.link.commands.send(cx, Request::Probe(probe), &words);
        }
        self.ask_for_report(cx, dialect);
    }

    pub fn probe_answered(&mut self, probe: Probe, reply: &Frame) {
        let is_refusal = |error: &&str| {
            [
                "NOPERM",
                "ERR unknown command",
                "ERR unknown subcommand",
                "ERR Unknown subcommand",
            ]
            .iter()
            .any(|start| error.starts_with(start))
        };
        let refusal = error_of(reply)
            .filter(is_refusal)
            .map(quoted_without_arguments);
        let setting = |name: &[u8]| match reply {
            Frame::Array(pairs) => field_of(pairs, name),
            _ => None,
        };
        let facts = self.probed.get_or_insert_default();
        match probe {
            Probe::Follow => facts.refuses_slaveof = refusal,
            Probe::FollowByNewName => facts.refuses_replicaof = refusal,
            Probe::KillClients => facts.refuses_client_kill = refusal,
            Probe::Pause => facts.refuses_client_pause = refusal,
            Probe::Snapshots => {
                facts.refuses_config_get = refusal;
                facts.takes_snapshots = setting(b"save").map(|points| !points.is_empty());
            }
            Probe::SyncDelay => {
                let is_diskless = setting(b"repl-diskless-sync") == Some(b"yes");
                facts.syncs_from_disk = setting(b"repl-diskless-sync") == Some(b"no");
                let delay = setting(b"repl-diskless-sync-delay")
                    .and_then(number)
                    .map(Duration::from_secs);
                facts.sync_delay =
                    delay.map(|delay| if is_diskless { delay } else { Duration::ZERO });
            }
        }
    }
}
