//! Silence counts only if we could have heard. When replicas or peers come back, it may be this Sentinel that was
//! cut off, so the master gets a fresh dial, and time to answer it, before we call it down to a peer or act.

use std::time::Duration;

use super::Instant;
use super::context::Context;
use super::master::Master;
use super::peer_links::PeerLinks;
use super::time::seconds;

const TIME_TO_ANSWER: Duration = seconds(1);
/// Links that keep coming back hold a failover up for no longer than this at a stretch.
const LONGEST_HOLD: Duration = seconds(5);
/// A peer that finds the master down asks once in each ask period. One that starts after this many has been away.
const AWAY_AFTER_ASKS: u32 = 2;

#[derive(Default)]
pub(super) struct Redial {
    /// When the last fresh dial began. What peers said of the master before then is outdated too.
    pub since: Instant,
    held_since: Instant,
    until: Instant,
    last_asked: Instant,
    /// A peer can reach us before our own link to it is back.
    asked_again: Instant,
}

impl Master {
    pub fn note_question(&mut self, cx: &Context) {
        let redial = &mut self.redial;
        let last = std::mem::replace(&mut redial.last_asked, cx.now);
        let quiet_since = self.server.down_since.map(|down| down.max(last));
        if quiet_since
            .is_some_and(|since| cx.now - since > cx.periods.ask.saturating_mul(AWAY_AFTER_ASKS))
        {
            redial.asked_again = cx.now;
        }
    }

    pub fn redial_if_others_are_back(&mut self, cx: &mut Context, links: &PeerLinks) {
        let link = &self.server.link;
        let Some(silent_since) = link.silent_since.filter(|_| !link.is_answering(cx.now)) else {
            return;
        };
        let replicas = self.replicas.iter().map(|replica| &replica.server.link);
        let others = replicas.chain(self.peers.iter().map(|peer| &links[peer.link].link));
        let back_at = others
            .map(|link| link.back_at)
            .fold(self.redial.asked_again, Instant::max);
        if back_at <= silent_since.max(self.redial.since) || self.chosen().is_some() {
            return;
        }
        let time = TIME_TO_ANSWER
            .min(self.options.down_after)
            .max(link.patience());
        let redial = &mut self.redial;
        if cx.now >= redial.until {
            redial.held_since = cx.now;
        }
        redial.since = cx.now;
        redial.until = (cx.now + time).min(redial.held_since + LONGEST_HOLD);
        self.server.link.redial(cx);
    }

    /// A refusal is an answer: the way is open, and nobody listens.
    pub fn awaits_redial(&self, cx: &mut Context) -> bool {
        let link = &self.server.link;
        link.silent_since
            .is_some_and(|silent| silent <= self.redial.since)
            && link.commands.refused_at() <= self.redial.since
            && !cx.reached(self.redial.until)
    }
}
