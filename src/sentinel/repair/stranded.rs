//! Disconnecting the clients of a replaced master again. A proxy that has not noticed the demotion yet sends them
//! straight back, and their writes would fail, or be lost, for as long as that connection lasts.

use std::time::Duration;

use crate::config::LogLevel;
use crate::sentinel::context::{Context, Instant, ServerId, millis, seconds};
use crate::sentinel::group::{Group, Server};
use crate::sentinel::link::Part;
use crate::sentinel::orders::disconnect_clients;

/// Longer than a proxy's health checks take to fail.
const WATCH: Duration = seconds(60);
const READING_PERIOD: Duration = seconds(1);
/// It doubles each time, since a health check that tries a write would otherwise cost the readers dearly.
const FIRST_PAUSE: Duration = millis(1500);
const MOST_DISCONNECTIONS: u32 = 4;
/// Stock demotes the old master, and so disconnects its clients, about this long after a failover.
const STOCK_DELAY: Duration = seconds(10);

#[derive(Default)]
pub struct StrandedClients(Vec<Watch>);

struct Watch {
    server: ServerId,
    /// When it was demoted, or found to be replaced and unable to follow.
    since: Instant,
    last_disconnection: Instant,
    disconnections: u32,
    /// How many writes it had refused when its clients were last disconnected.
    refused_writes: Option<u64>,
}

impl StrandedClients {
    pub fn act(&mut self, cx: &mut Context, group: &mut Group) {
        self.0.retain(|watch| {
            let replica = group.replica(watch.server);
            replica.is_some_and(|it| is_stuck(&it.server) || cx.now - watch.since < WATCH)
        });
        for at in 0..group.replicas().len() {
            self.begin_watch(cx, group, at);
        }
        let now = cx.now;
        for watch in self.0.iter_mut().filter(|it| now - it.since < WATCH) {
            watch.act(cx, group);
        }
    }

    fn begin_watch(&mut self, cx: &mut Context, group: &mut Group, at: usize) {
        let server = &group.replicas()[at].server;
        let id = server.id;
        let watched_since = self.0.iter().find(|it| it.server == id).map(|it| it.since);
        let demoted_at = server.role_changes.demoted_at;
        let is_news = |&at: &Instant| cx.now - at < WATCH && Some(at) > watched_since;
        if let Some(since) = demoted_at.filter(is_news) {
            self.0.retain(|watch| watch.server != id);
            self.0.push(Watch::new(id, since));
        } else if watched_since.is_none() && is_stuck(server) && may_disconnect(cx, server) {
            self.0.push(Watch::new(id, cx.now));
            tell(
                cx,
                server,
                "as it was replaced and cannot follow until it can save",
            );
            disconnect_clients(cx, group, id, &["normal", "pubsub"]);
        }
    }
}

/// Its demotion waits until it no longer answers `MISCONF`.
fn is_stuck(server: &Server) -> bool {
    server.listing.was_master() && server.link.cannot_persist && server.upstream().is_none()
}

fn may_disconnect(cx: &Context, server: &Server) -> bool {
    server.link.is_answering(cx.now)
        && server.live_report().is_some()
        && server.role_changes.allows(Part::KillClients)
        && !server.listing.is_left_alone(cx.now)
}

fn tell(cx: &mut Context, server: &Server, why: &str) {
    let text = format!("Disconnecting the clients of {} {why}.", server.address(cx));
    cx.log(LogLevel::Notice, text);
}

impl Watch {
    fn new(server: ServerId, since: Instant) -> Self {
        Self {
            server,
            since,
            last_disconnection: since,
            disconnections: 0,
            refused_writes: None,
        }
    }

    fn act(&mut self, cx: &mut Context, group: &mut Group) {
        let Some(server) = group.server(self.server) else {
            return;
        };
        let Some((open, report)) = server.link.commands.open().zip(server.live_report()) else {
            return;
        };
        let last_read = report.requested;
        // A peer that disconnects the clients disconnects us too, and that counts as much.
        if open.since > self.last_disconnection + READING_PERIOD {
            self.note_disconnection(open.since);
        }
        let is_out_of_use = !report.is_master() || is_stuck(server);
        let refused = report.refused_writes;
        let refused = refused.filter(|_| last_read >= self.last_disconnection);
        if is_out_of_use && may_disconnect(cx, server) && self.note_reading(cx.now, refused) {
            tell(cx, server, "again, as some may still be writing to it");
            disconnect_clients(cx, group, self.server, &["normal"]);
            self.note_disconnection(cx.now);
            group.ask_for_report(cx, self.server);
        } else if cx.wake_for_turn(last_read, READING_PERIOD).has_come() {
            group.want_report(cx, self.server, last_read + READING_PERIOD / 2);
        }
    }

    fn note_disconnection(&mut self, at: Instant) {
        self.last_disconnection = at;
        self.disconnections += 1;
        self.refused_writes = None;
    }

    /// True if the clients are to be disconnected now. Not every stranded client shows in the count of refused writes.
    fn note_reading(&mut self, now: Instant, refused: Option<u64>) -> bool {
        if let Some(refused) = refused {
            // The statistics can be reset.
            self.refused_writes = Some(self.refused_writes.unwrap_or(refused).min(refused));
        }
        let as_by_stock = self.since + STOCK_DELAY;
        if self.last_disconnection < as_by_stock && now >= as_by_stock {
            return true;
        }
        self.disconnections < MOST_DISCONNECTIONS
            && refused > self.refused_writes
            && now >= self.last_disconnection + FIRST_PAUSE * (1 << self.disconnections)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which clients are disconnected, from a server that is read every second.
    fn disconnections(refused: impl Fn(u64) -> Option<u64>) -> Vec<u64> {
        let mut watch = Watch::new(ServerId(0), Instant::ORIGIN);
        let is_due = |&second: &u64| {
            let now = Instant::ORIGIN + seconds(second);
            let is_due = watch.note_reading(now, refused(second));
            if is_due {
                watch.note_disconnection(now);
                watch.note_reading(now, refused(second));
            }
            is_due
        };
        (0..WATCH.as_secs()).filter(is_due).collect()
    }

    #[test]
    fn clients_are_always_disconnected_once_more_when_stock_would() {
        assert_eq!(disconnections(|_| Some(7)), [10]);
        assert_eq!(disconnections(|_| None), [10]);
    }

    #[test]
    fn refused_writes_bring_that_forward_with_growing_pauses_and_four_times_at_most() {
        assert_eq!(disconnections(|second| Some(second.min(1))), [2, 10]);
        assert_eq!(disconnections(Some), [2, 5, 10, 22]);
    }
}
