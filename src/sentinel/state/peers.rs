//! Inputs that come from other Sentinels: their hellos, their questions and their replies.

use super::SentinelState;
use crate::config::{self, Appointment, Epoch, LogLevel, RunId};
use crate::resp::Frame;
use crate::sentinel::context::{Context, Instant, MasterId, PeerLinkId, ServerId, Task};
use crate::sentinel::group::{Answer, Hello};
use crate::sentinel::link::{Pending, Request, Subject, bulk_of, error_of};
use crate::sentinel::master::{AppointmentAnswer, PeerAnswer};

impl SentinelState {
    /// Takes a hello that a peer published to this Sentinel itself.
    pub fn handle_hello(&mut self, now: Instant, payload: &[u8]) {
        self.advance(now);
        self.receive_hello(payload, None);
    }

    /// `via_stranger` is the server that it came through, if that is or may be another deployment's.
    pub(super) fn receive_hello(
        &mut self,
        payload: &[u8],
        via_stranger: Option<(MasterId, ServerId)>,
    ) -> Option<()> {
        let hello = read_hello(&mut self.cx, payload)?;
        if let Some((id, via)) = via_stranger
            && self.with_master(id, |it, cx, links| it.refuses_hello(cx, links, &hello, via))?
        {
            return None;
        }
        let id = self.masters.id_of(hello.master_name.as_bytes())?;
        let group = self.masters.get_mut(id)?.master.group_mut();
        if !group.take_routine_hello(&self.cx, &self.peer_links, &hello)
            && self.with_master(id, |it, cx, links| it.take_hello(cx, links, &hello))?
        {
            self.move_peer_everywhere(id, &hello);
        }
        Some(())
    }

    fn move_peer_everywhere(&mut self, first: MasterId, hello: &Hello<'_>) {
        let cx = &mut self.cx;
        let links = &mut self.peer_links;
        let groups = self.masters.iter_mut().map(|slot| slot.master.group_mut());
        let moves = groups.map(|group| group.move_peer(cx, links, hello));
        let others = moves.filter(|&moved| moved).count();
        if others > 0 {
            self.with_group(first, |group, cx| {
                let more = format_args!("{others} additional matching instances");
                group.emit_with(cx, LogLevel::Notice, "+sentinel-address-update", more);
            });
            self.wake_all();
        }
    }

    /// `candidate` is `None` if the peer wants no vote.
    pub fn answer_peer(
        &mut self,
        now: Instant,
        host: &[u8],
        port: i64,
        epoch: i64,
        candidate: Option<&[u8]>,
    ) -> PeerAnswer {
        self.advance(now);
        let place = std::str::from_utf8(host).ok().zip(u16::try_from(port).ok());
        let found = place.and_then(|(host, port)| {
            let found = self.masters.at(host, port, &self.cx.names);
            if found.is_none() && self.cx.options.resolve_hostnames && config::is_valid_host(host) {
                self.cx.can_place(host);
            }
            found
        });
        let epoch = u64::try_from(epoch).ok().and_then(Epoch::new);
        let epoch = epoch.filter(|&epoch| self.cx.is_plausible(epoch));
        let request = candidate.and_then(RunId::parse).zip(epoch);
        let answer = found.and_then(|id| {
            self.with_master(id, |master, cx, links| {
                master.answer_peer(cx, links, candidate.is_some(), request)
            })
        });
        answer.unwrap_or_default()
    }

    /// Takes the appointment that a peer has `offered`, if it is newer. `None` for a master that is not monitored.
    pub fn exchange_appointments(
        &mut self,
        now: Instant,
        name: &[u8],
        offered: Option<Appointment>,
    ) -> Option<AppointmentAnswer> {
        self.with_named(now, name, |master, cx, _| {
            master.exchange_appointments(cx, offered)
        })
    }

    pub(super) fn peer_replied(&mut self, id: PeerLinkId, reply: &Frame) {
        let cx = &mut self.cx;
        let shared = &mut self.peer_links[id];
        let silence = shared.link.silent_since.map(|since| cx.now - since);
        let was_down = silence.is_some_and(|silence| silence >= shared.shortest_down_after());
        let link = &mut shared.link;
        let Some(Pending { request, sent }) = link.replied(cx, reply) else {
            self.wake(Task::PeerLink(id));
            return self.wake_users(id);
        };
        // With many masters a PING can wait long behind other requests. A peer that works through those is not down.
        if let Request::Poll(Subject::Opinion | Subject::Status, _) | Request::Hello = request
            && !was_down
            && error_of(reply).is_none()
        {
            link.silent_since = link.silent_since.and(Some(cx.now));
        }
        match request {
            Request::Identify => {
                shared.identity = bulk_of(reply).and_then(RunId::parse);
                self.wake_users(id);
            }
            Request::Ping if was_down && link.last_valid_reply == Some(cx.now) => {
                self.wake_users(id)
            }
            Request::Hello => link.note_outcome(cx, Request::Hello, "our hello", reply),
            Request::Poll(subject, topic) => {
                if subject == Subject::Opinion {
                    let what = "to say whether a master is down";
                    link.note_outcome(cx, Request::Notice, what, reply);
                }
                self.with_group(topic.master, |group, cx| {
                    group.peer_replied(
                        cx,
                        id,
                        topic,
                        Answer {
                            subject,
                            asked: sent,
                            reply,
                        },
                    )
                });
            }
            _ => {}
        }
    }
}

/// `None` for one that is malformed, or our own.
fn read_hello<'a>(cx: &mut Context, payload: &'a [u8]) -> Option<Hello<'a>> {
    let is_plausible = |it: &Hello<'_>| cx.is_plausible(it.current_epoch.max(it.config_epoch));
    let Some(hello) = Hello::parse(payload).filter(is_plausible) else {
        let why = format_args!("it is malformed, or an epoch in it is out of range.");
        cx.drop_hello("malformed hello", why);
        return None;
    };
    if hello.id == cx.id && !cx.has_announced(hello.host, hello.port) {
        let advice = "Remove the \"sentinel myid\" line from one of the two files, and restart that Sentinel.";
        let sender = hello.sender();
        let why = format_args!("the Sentinel at {sender} uses our own id. {advice}");
        cx.drop_hello("own id", why);
    }
    (hello.id != cx.id).then_some(hello)
}
