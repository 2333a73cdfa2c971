//! Asking servers and peers, on request, what routine monitoring does not show: settings, permissions, quorums.

use std::time::Duration;

use super::channel::Request;
use super::context::Context;
use super::link::{Dialect, error_of, field_of, quoted_without_arguments};
use super::master::{Master, dialect};
use super::peer_links::PeerLinks;
use super::report::number;
use super::server::Server;
use super::time::millis;
use super::{Instant, SentinelState};
use crate::resp::Frame;

const PATIENCE: Duration = millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Probe {
    Follow,
    FollowByNewName,
    KillClients,
    Pause,
    Snapshots,
    SyncDelay,
}

impl Probe {
    const ALL: [Self; 6] = [
        Self::Follow,
        Self::FollowByNewName,
        Self::KillClients,
        Self::Pause,
        Self::Snapshots,
        Self::SyncDelay,
    ];

    /// An order is probed with an argument that no server accepts. One that may give it complains of the argument.
    fn words(self) -> [&'static str; 4] {
        match self {
            Self::Follow => ["SLAVEOF", "sentinel-probe", "no-port", ""],
            Self::FollowByNewName => ["REPLICAOF", "sentinel-probe", "no-port", ""],
            Self::KillClients => ["CLIENT", "KILL", "TYPE", "sentinel-probe"],
            Self::Pause => ["CLIENT", "PAUSE", "sentinel-probe", "WRITE"],
            Self::Snapshots => ["CONFIG", "GET", "save", ""],
            Self::SyncDelay => ["CONFIG", "GET", "repl-diskless-sync*", ""],
        }
    }
}

/// What the last survey found out about a server. A refusal holds the server's words.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Facts {
    pub refuses_slaveof: Option<String>,
    pub refuses_replicaof: Option<String>,
    pub refuses_client_kill: Option<String>,
    pub refuses_client_pause: Option<String>,
    /// The minimal ACL refuses this, and still allows `CONFIG REWRITE`.
    pub refuses_config_get: Option<String>,
    pub takes_snapshots: Option<bool>,
    /// How long it waits before a full sync: zero if that is not diskless.
    pub sync_delay: Option<Duration>,
}

#[derive(Clone, Copy)]
pub(super) struct Survey {
    since: Instant,
    is_running: bool,
}

impl SentinelState {
    /// Starts a survey of one master, unless the last began within `max_age`. `is_inquiring` holds until it ends.
    pub fn survey(&mut self, now: Instant, name: &[u8], max_age: Duration) {
        self.advance(now);
        let is_due = |master: &&Master| {
            master
                .survey
                .is_none_or(|survey| !survey.is_running && now - survey.since >= max_age)
        };
        if let Some(id) = self
            .masters
            .named(name)
            .filter(is_due)
            .map(|master| master.id)
        {
            self.with_master(id, |master, cx, links| master.start_survey(cx, links));
        }
    }

    /// Whether a reply about this master should still wait for servers or peers. It does not hold for long.
    pub fn is_inquiring(&self, name: &[u8]) -> bool {
        self.masters.named(name).is_some_and(|master| {
            master.is_relaying() || master.survey.is_some_and(|survey| survey.is_running)
        })
    }

    /// Rises each time `is_inquiring` may have turned false, so that a driver knows when to look again.
    pub fn inquiries_ended(&self) -> u64 {
        self.cx.inquiries_ended
    }
}

impl Master {
    fn start_survey(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        self.survey = Some(Survey {
            since: cx.now,
            is_running: true,
        });
        for peer in &self.peers {
            peer.ask_about_pause(cx, &mut links[peer.link], self.topic(), &self.name);
        }
        let dialect = dialect(&self.options);
        self.server.probe(cx, dialect);
        self.replicas
            .iter_mut()
            .filter(|replica| !replica.hidden)
            .for_each(|replica| replica.server.probe(cx, dialect));
    }

    pub fn keep_surveying(&mut self, cx: &mut Context, links: &mut PeerLinks) {
        let Some(Survey {
            since,
            is_running: true,
        }) = self.survey
        else {
            return;
        };
        let is_awaited = |server: &Server| {
            server.down_since.is_none() && server.link.commands.awaits(Request::Info)
        };
        let mut all_heard = !self.servers().any(is_awaited);
        let topic = self.topic();
        for peer in &mut self.peers {
            all_heard &= peer.want_status(cx, &mut links[peer.link], topic, &self.name, since)
                || !peer.answers(links);
        }
        if all_heard || cx.reached(since + PATIENCE) {
            self.survey = Some(Survey {
                since,
                is_running: false,
            });
            cx.inquiries_ended += 1;
        }
    }
}

impl Server {
    fn probe(&mut self, cx: &mut Context, dialect: Dialect<'_>) {
        if self.is_left_alone(cx.now) || !self.link.is_responsive(cx.now) || !self.link.has_room(1)
        {
            return;
        }
        for probe in Probe::ALL {
            let [command, arguments @ ..] = probe.words();
            let arguments = arguments
                .into_iter()
                .filter(|word| !word.is_empty())
                .map(str::as_bytes);
            let words: Vec<_> = [dialect.word(command)]
                .into_iter()
                .chain(arguments)
                .collect();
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
        let facts = self.facts.get_or_insert_default();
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
                let delay = setting(b"repl-diskless-sync-delay")
                    .and_then(number)
                    .map(Duration::from_secs);
                facts.sync_delay =
                    delay.map(|delay| if is_diskless { delay } else { Duration::ZERO });
            }
        }
    }
}
