//! The one owner of each server's write pause.
//!
//! A server has a single pause, which `CLIENT PAUSE` can only lengthen and any `CLIENT UNPAUSE` ends. So all who need
//! it hold one lease. That is renewed while it has a holder, and lapses by itself if this Sentinel dies.

use std::time::Duration;

use crate::sentinel::context::{Context, Instant, ServerId, millis, seconds};
use crate::sentinel::group::{Group, Server};
use crate::sentinel::link::{Request, is_passing, quoted_without_arguments};

/// Outlasts a slow command or lost packets, during which no renewal gets through.
pub const LONG_LEASE: Duration = seconds(10);
const LONGEST_SHORT_LEASE: Duration = seconds(3);
/// Soon enough to make up for someone else's `CLIENT UNPAUSE`.
const LONGEST_RENEWAL_PERIOD: Duration = millis(200);
const RENEWALS_IN_A_LEASE: u32 = 4;
/// Each refusal is an entry in the server's ACL log.
const PAUSE_AFTER_REFUSAL: Duration = seconds(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holder {
    Handover,
    CatchUp,
    RestartGuard,
    Fence,
}

/// A stretch without writes that the server has confirmed, with no gap between the renewals.
#[derive(Clone, Copy, Debug)]
pub struct Pause {
    pub since: Instant,
    pub until: Instant,
    /// Of the lease.
    pub length: Duration,
    /// The server's last report was made inside this pause.
    pub is_read: bool,
}

#[derive(Default)]
pub struct WritePauses(Vec<Lease>);

struct Lease {
    server: ServerId,
    /// Each with the length that it needs.
    holders: Vec<(Holder, Duration)>,
    last_sent: Option<(Instant, Duration)>,
    may_last_until: Instant,
    /// The last holder wants the writes resumed.
    is_ending: bool,
    confirmed: Option<Pause>,
    refusal: Option<String>,
}

/// Well short of down-after where the distance allows: the PINGs of every other Sentinel wait behind its paused hello.
pub fn short_lease(group: &Group, server: &Server) -> Duration {
    let usual = (group.options().down_after / 4).min(LONGEST_SHORT_LEASE);
    // The server is told whole milliseconds.
    millis(usual.max(server.link.patience()).as_millis() as u64)
}

impl WritePauses {
    fn lease(&self, server: ServerId) -> Option<&Lease> {
        self.0.iter().find(|lease| lease.server == server)
    }

    fn lease_mut(&mut self, server: ServerId) -> Option<&mut Lease> {
        self.0.iter_mut().find(|lease| lease.server == server)
    }

    /// Whether we may have paused it.
    pub fn concerns(&self, server: ServerId) -> bool {
        self.lease(server).is_some()
    }

    /// Whether a server has yet to be told to resume its writes.
    pub fn is_ending_one(&self) -> bool {
        self.0.iter().any(|lease| lease.is_ending)
    }

    /// The pause that the server is known to be in at `moment`.
    pub fn confirmed(&self, server: ServerId, moment: Instant) -> Option<Pause> {
        let pause = self.lease(server)?.confirmed;
        pause.filter(|pause| moment < pause.until)
    }

    /// The server's words, if it refused the last request.
    pub fn refusal(&self, server: ServerId) -> Option<&str> {
        self.lease(server)?.refusal.as_deref()
    }

    /// Takes the lease on `server`, or changes the `length` that this holder needs.
    pub fn hold(&mut self, holder: Holder, server: ServerId, length: Duration) {
        if !self.concerns(server) {
            self.0.push(Lease::new(server));
        }
        if let Some(lease) = self.lease_mut(server) {
            if !lease.drop_holder(holder) && lease.refusal.take().is_some() {
                lease.last_sent = None;
            }
            lease.holders.push((holder, length));
            lease.is_ending = false;
        }
    }

    /// Writes resume at once, unless the lease has another holder.
    pub fn release(&mut self, holder: Holder) {
        for lease in &mut self.0 {
            if lease.drop_holder(holder) && lease.holders.is_empty() {
                lease.end();
            }
        }
    }

    /// The pause is left to run out, where the writes that wait for it might be lost.
    pub fn let_lapse(&mut self, holder: Holder) {
        for lease in &mut self.0 {
            lease.drop_holder(holder);
        }
    }

    /// Ends a pause that was left to run out.
    pub fn cut_short(&mut self, server: ServerId) {
        if let Some(lease) = self.lease_mut(server).filter(|it| it.holders.is_empty()) {
            lease.end();
        }
    }

    /// Sends what is due.
    pub fn act(&mut self, cx: &mut Context, group: &mut Group) {
        self.0.retain(|lease| {
            let is_wanted =
                !lease.holders.is_empty() || !cx.wake_at(lease.may_last_until).has_come();
            is_wanted && group.server(lease.server).is_some()
        });
        for lease in &mut self.0 {
            lease.act(cx, group);
        }
    }

    pub fn pause_answered(
        &mut self,
        cx: &Context,
        server: &Server,
        sent: Instant,
        length: Duration,
    ) {
        let is_undone = server.link.commands.awaits(Request::Unpause);
        let Some(lease) = self.lease_mut(server.id) else {
            return;
        };
        lease.may_last_until = lease.may_last_until.max(cx.now + length);
        lease.refusal = None;
        if is_undone || lease.is_ending {
            return;
        }
        let is_renewal = |pause: &Pause| cx.now <= pause.until && length <= pause.length;
        let begun = lease.confirmed.filter(is_renewal).unwrap_or(Pause {
            since: cx.now,
            until: sent,
            length,
            is_read: false,
        });
        lease.confirmed = Some(Pause {
            until: begun.until.max(sent + length),
            ..begun
        });
    }

    pub fn pause_refused(&mut self, cx: &mut Context, group: &Group, server: &Server, error: &str) {
        let words = quoted_without_arguments(error);
        let Some(lease) = self.lease_mut(server.id) else {
            return;
        };
        if lease.refusal.as_ref() != Some(&words) {
            let address = server.address(cx);
            group.warn(cx, format_args!("{address} refused CLIENT PAUSE: {words}"));
        }
        lease.refusal = Some(words);
    }

    pub fn unpause_answered(&mut self, server: &Server) {
        let is_last = !server.link.commands.pending().any(|it| is_ours(it.request));
        self.0
            .retain(|lease| !(lease.server == server.id && lease.is_ending && is_last));
    }

    /// A server answers in order, so a report that follows the confirmation was made inside the pause.
    pub fn reported(&mut self, server: ServerId, has_restarted: bool) {
        if let Some(lease) = self.lease_mut(server) {
            lease.confirmed.take_if(|_| has_restarted);
            if let Some(pause) = &mut lease.confirmed {
                pause.is_read = true;
            }
        }
    }
}

fn is_ours(request: Request) -> bool {
    matches!(request, Request::Pause { .. } | Request::Unpause)
}

impl Lease {
    fn new(server: ServerId) -> Self {
        Self {
            server,
            holders: Vec::new(),
            last_sent: None,
            may_last_until: Instant::ORIGIN,
            is_ending: false,
            confirmed: None,
            refusal: None,
        }
    }

    /// False if it was none.
    fn drop_holder(&mut self, holder: Holder) -> bool {
        let place = self.holders.iter().position(|&(it, _)| it == holder);
        place.map(|at| self.holders.remove(at)).is_some()
    }

    fn end(&mut self) {
        if self.confirmed.is_none() && self.refusal.is_some() {
            self.may_last_until = Instant::ORIGIN;
        }
        self.confirmed = None;
        self.last_sent = None;
        self.is_ending = true;
    }

    fn act(&mut self, cx: &mut Context, group: &mut Group) {
        let length = self.holders.iter().map(|&(_, length)| length).max();
        let server = group.server(self.server);
        let Some(server) = server.filter(|_| length.is_some() || self.is_ending) else {
            return;
        };
        let link = &server.link;
        let commands = &server.link.commands;
        // Someone else's pause holds up a hello, and would hold up our request behind it.
        let hello = commands.pending().find(|it| it.request == Request::Hello);
        if hello.is_some_and(|hello| cx.wake_at(hello.sent + link.patience()).has_come()) {
            return group.redial(cx, self.server);
        }
        if server.live_report().is_none() || server.listing.is_foreign() || !link.has_room(1) {
            return;
        }
        let requests = commands.pending().map(|pending| pending.request);
        let last_request = requests.filter(|&request| is_ours(request)).last();
        match length {
            Some(length) if self.is_due(cx, server, length) => self.send(cx, group, length),
            None if last_request != Some(Request::Unpause) => {
                group.send(cx, self.server, Request::Unpause, &["CLIENT", "UNPAUSE"]);
            }
            _ => {}
        }
    }

    fn is_due(&self, cx: &mut Context, server: &Server, length: Duration) -> bool {
        let Some((sent, last_length)) = self.last_sent else {
            return true;
        };
        let commands = &server.link.commands;
        let is_new_connection = commands.open().is_some_and(|open| open.since > sent);
        match &self.refusal {
            Some(words) if !is_passing(words) => cx.wake_at(sent + PAUSE_AFTER_REFUSAL).has_come(),
            _ if length > last_length || is_new_connection => true,
            _ if commands.pending().any(|it| is_ours(it.request)) => false,
            _ => cx
                .wake_at(sent + (length / RENEWALS_IN_A_LEASE).min(LONGEST_RENEWAL_PERIOD))
                .has_come(),
        }
    }

    fn send(&mut self, cx: &mut Context, group: &mut Group, length: Duration) {
        let millis = length.as_millis().try_into().unwrap_or(u32::MAX);
        let words = ["CLIENT", "PAUSE", &millis.to_string(), "WRITE"];
        group.send(cx, self.server, Request::Pause { millis }, &words);
        if self.confirmed.is_none_or(|pause| pause.length < length) {
            group.ask_for_report(cx, self.server);
        }
        self.last_sent = Some((cx.now, length));
        self.may_last_until = self.may_last_until.max(cx.now + length);
    }
}
