//! Silence is never SDOWN before down-after has passed, and only a stall is TILT.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use redis_sentinel_rs::sentinel::Instant;

use super::{Judge, Subject};
use crate::world::millis;

/// A gap between ticks is a stall plus the wait for a tick on either side of it.
const LONGEST_TICK: Duration = millis(100);

const LONGEST_LOOP_GRACE: Duration = millis(2000);

/// For each address, the first unanswered PING or loss of a connection since its last valid reply.
#[derive(Default)]
pub struct Silences {
    started: Instant,
    since: Vec<(IpAddr, Option<Instant>)>,
    /// When each name first resolved.
    names: BTreeMap<String, Instant>,
}

impl Silences {
    pub fn new(started: Instant) -> Self {
        Self {
            started,
            ..Self::default()
        }
    }

    pub fn may_begin(&mut self, ip: IpAddr, now: Instant) {
        self.entry(ip).get_or_insert(now);
    }

    pub fn resolved(&mut self, host: &str, now: Instant) {
        self.names.entry(host.to_owned()).or_insert(now);
    }

    /// What goes by a name has been silent from the start until that name has resolved and had time to answer. The
    /// Sentinel cannot know that an entry under a bare address is the same server.
    fn is_out_of_reach(&self, host: &str, now: Instant, down_after: Duration) -> bool {
        host.parse::<IpAddr>().is_err()
            && now - self.started >= down_after
            && self
                .names
                .get(host)
                .is_none_or(|&resolved| now - resolved < down_after)
    }

    /// A silence that had not run its course when the Sentinel stalled counts from the end of the stall.
    pub fn excuse(&mut self, stall: Range<Instant>, down_after: Duration) {
        for since in self.since.iter_mut().filter_map(|entry| entry.1.as_mut()) {
            if *since + down_after > stall.start {
                *since = stall.end;
            }
        }
    }

    pub fn end(&mut self, ip: IpAddr) {
        *self.entry(ip) = None;
    }

    pub fn length(&self, ip: IpAddr, now: Instant) -> Duration {
        let since = self
            .since
            .iter()
            .find(|entry| entry.0 == ip)
            .map_or(Some(self.started), |entry| entry.1);
        since.map_or(Duration::ZERO, |since| now - since)
    }

    /// An address that has never answered has been silent from the start.
    fn entry(&mut self, ip: IpAddr) -> &mut Option<Instant> {
        let at = self
            .since
            .iter()
            .position(|entry| entry.0 == ip)
            .unwrap_or_else(|| {
                self.since.push((ip, Some(self.started)));
                self.since.len() - 1
            });
        &mut self.since[at].1
    }
}

impl Judge {
    /// `words` are those of the event: the kind of instance, its name, its host.
    pub(super) fn check_down(&mut self, who: Subject, group: usize, words: &[&str]) {
        let (watch, net) = (&self.watches[who.node], &who.fleet.net);
        let Some((ip, record)) = net.resolve(words[2]).zip(who.fleet.record(who.node, group))
        else {
            return;
        };
        let sighting = net
            .node_at(ip)
            .and_then(|server| watch.sightings.get(&server));
        let grace = record.options().down_after.min(LONGEST_LOOP_GRACE);
        let is_replica = sighting
            .and_then(|seen| seen.replica_since)
            .is_some_and(|since| who.now() - since >= grace);
        let is_unappointed = sighting.is_some_and(|seen| who.is_unappointed(group, seen));
        let has_handed_over = sighting.is_some_and(|seen| seen.is_in_sync);
        if words[0] == "master"
            && (is_replica
                || is_unappointed
                || has_handed_over
                || watch.masters[group].guarded_at == Some(who.now()))
        {
            // A master that answers is down all the same if it keeps saying that it is a replica, or has lost its data.
            return;
        }
        if watch
            .silences
            .is_out_of_reach(words[2], who.now(), record.options().down_after)
        {
            return;
        }
        let silent_for = watch.silences.length(ip, who.now());
        let crash_down_after = record
            .options()
            .crash_down_after
            .filter(|_| words[0] == "master");
        if silent_for < record.options().down_after
            && crash_down_after.is_some_and(|after| silent_for >= after)
        {
            return self.check_crash(who, group, ip, silent_for);
        }
        assert!(
            silent_for >= record.options().down_after,
            "silence: {who} calls {ip} down after {silent_for:?}"
        );
    }

    pub(super) fn check_tilt(&mut self, who: Subject) {
        self.watches[who.node].is_tilted = true;
        let stall = self.watches[who.node]
            .stall
            .filter(|&(_, ended)| ended == who.now());
        let length = stall.map_or(Duration::ZERO, |(began, ended)| ended - began);
        assert!(
            length + LONGEST_TICK >= who.fleet.layout.periods.tilt_trigger,
            "{who} entered TILT after a stall of {length:?}"
        );
    }
}
