//! Who could truly reach whom, and since when. It is read off the faults, never off what a Sentinel concludes.

use std::ops::Range;
use std::time::Duration;

use redis_sentinel_rs::sentinel::Instant;

use crate::world::actions::Action;
use crate::world::daemon::Service;
use crate::world::fleet::{Fleet, Process};
use crate::world::network::NodeId;
use crate::world::seconds;

/// How long a delayed packet, save or look-up can outlast the fault that delayed it.
const AFTERMATH: Duration = seconds(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Path {
    Clear,
    /// Slow or ailing, so that it proves nothing either way.
    Murky,
    /// Cut, or one of the ends is stopped or stalled.
    Blocked,
}

pub struct Paths {
    /// By Sentinel and node: every change.
    logs: Vec<Vec<Vec<(Instant, Path)>>>,
    /// By node: no path of its counts as clear before then.
    settled_at: Vec<Instant>,
    impaired: Vec<bool>,
    /// When the last fault began or ended.
    pub changed_at: Instant,
}

impl Paths {
    pub fn new(fleet: &Fleet) -> Self {
        let mut paths = Self {
            logs: vec![Vec::new(); fleet.layout.sentinels],
            settled_at: Vec::new(),
            impaired: Vec::new(),
            changed_at: Instant::ORIGIN,
        };
        paths.survey(fleet);
        paths
    }

    /// For the faults that are over in an instant.
    pub fn before(&mut self, fleet: &Fleet, action: &Action) {
        if let Action::Sever(node) | Action::TakeAddress(node, _) | Action::Redeploy(node) = *action
        {
            self.unsettle(node, fleet.net.now);
        }
    }

    pub fn unsettle(&mut self, node: NodeId, until: Instant) {
        if let Some(settled_at) = self.settled_at.get_mut(node) {
            *settled_at = until.max(*settled_at);
        }
    }

    /// To be called whenever a fault may have begun or ended.
    pub fn survey(&mut self, fleet: &Fleet) {
        let (now, nodes) = (fleet.net.now, fleet.nodes.len());
        self.settled_at.resize(nodes, Instant::ORIGIN);
        self.impaired.resize(nodes, false);
        self.changed_at = now;
        for node in 0..nodes {
            if std::mem::replace(&mut self.impaired[node], is_impaired(fleet, node)) {
                self.unsettle(node, now + AFTERMATH);
            }
        }
        for (from, logs) in self.logs.iter_mut().enumerate() {
            logs.resize_with(nodes, || vec![(Instant::ORIGIN, Path::Blocked)]);
            for (to, log) in logs.iter_mut().enumerate() {
                let path =
                    if !(fleet.is_awake(from) && fleet.is_awake(to) && fleet.net.is_open(from, to))
                    {
                        Path::Blocked
                    } else if self.impaired[from] || self.impaired[to] {
                        Path::Murky
                    } else {
                        Path::Clear
                    };
                if log.last().is_none_or(|last| last.1 != path) {
                    log.push((now, path));
                }
            }
        }
    }

    /// The moment can lie in the future, while a fault has an aftermath.
    pub fn clear_since(&self, from: NodeId, to: NodeId) -> Option<Instant> {
        let since = self.since(from, to, Path::Clear)?;
        Some(since.max(self.settled_at[from]).max(self.settled_at[to]))
    }

    pub fn is_clear_since(&self, from: NodeId, to: NodeId, moment: Instant) -> bool {
        self.clear_since(from, to)
            .is_some_and(|since| since <= moment)
    }

    pub fn blocked_since(&self, from: NodeId, to: NodeId) -> Option<Instant> {
        self.since(from, to, Path::Blocked)
    }

    pub fn was_blocked(&self, from: NodeId, to: NodeId, span: Range<Instant>) -> bool {
        let last_change = self.logs[from][to]
            .iter()
            .rfind(|change| change.0 < span.end);
        last_change.is_some_and(|&(at, path)| path == Path::Blocked && at <= span.start)
    }

    fn since(&self, from: NodeId, to: NodeId, wanted: Path) -> Option<Instant> {
        let &(at, path) = self.logs[from][to].last()?;
        (path == wanted).then_some(at)
    }
}

fn is_impaired(fleet: &Fleet, node: NodeId) -> bool {
    !fleet.net.hosts[node].lag.is_zero()
        || fleet.net.hosts[node].loss > 0
        || match &fleet.nodes[node].process {
            Process::Ours(daemon) => {
                daemon.disk != Service::Working
                    || (daemon.resolver != Service::Working && fleet.layout.host_names)
            }
            Process::Server(server) => server.ailment.is_some(),
            _ => false,
        }
}

/// The moment `span` before another.
pub fn earlier(moment: Instant, span: Duration) -> Instant {
    Instant::ORIGIN + moment.since_origin().saturating_sub(span)
}
