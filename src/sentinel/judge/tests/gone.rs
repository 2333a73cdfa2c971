use super::watched::{Watched, peer_id};
use super::{DOWN_AFTER, LOSS, at};
use crate::config::Address;
use crate::resp::Frame;
use crate::sentinel::context::{Instant, seconds};
use crate::sentinel::group::Instance;
use crate::sentinel::judge::{
    ForgetError, ForgetTarget, down_for_silence_at, find_dead, forgotten_by_a_peer, overdue,
};
use crate::sentinel::link::Subject;

/// The first peer, and each server whose picture says so, has been silent since `LOSS`, and is down by now.
fn with_the_dead(servers: &[&str], peers: u8) -> Watched {
    let mut it = Watched::new(servers, peers);
    it.set(|options| options.forget_after = Some(seconds(60)));
    for (index, (_, peer)) in it.links.iter_mut().enumerate() {
        peer.link.silent_since = (index == 0).then_some(at(LOSS));
    }
    it.cx.now = at(LOSS + 10);
    let down_at = |link: &_| down_for_silence_at(link, DOWN_AFTER);
    it.group.mark_others(&mut it.cx, &it.links, down_at);
    it
}

#[test]
fn forget_after_leaves_three_sentinels_and_every_replica_that_the_master_lists() {
    // The servers, the number of peers, and how many peers and replicas may go.
    let cases = [
        (["id=a@50", "silent"], 3, (1, 1)),
        (["id=a@50", "silent"], 2, (0, 1)),
        (["id=a@50 feeds=2", "silent"], 3, (1, 0)),
        (["id=a@50", "id=a@50 link=up follows=1"], 2, (0, 0)),
    ];
    for (servers, peers, expected) in cases {
        let it = with_the_dead(&servers, peers);
        let gone = overdue(&it.group, &it.cx, &it.links, Instant::ORIGIN);
        assert!(gone.iter().all(|&(_, due)| due == at(LOSS + 65)));
        let peers = gone.iter().filter(|it| matches!(it.0, Instance::Peer(_)));
        let peers = peers.count();
        assert_eq!((peers, gone.len() - peers), expected, "{servers:?}");
    }
}

#[test]
fn an_operator_can_forget_only_the_dead() {
    use ForgetError::*;
    let it = with_the_dead(&["id=a@50", "silent"], 2);
    let port = |port| ForgetTarget::Address(Address::new("127.0.0.1", port));
    let cases = [
        (ForgetTarget::Id(peer_id(1)), None),
        (port(2), None),
        (ForgetTarget::Id(peer_id(2)), Some(Alive)),
        (port(1), Some(IsTheMaster)),
        (port(9), Some(Unknown)),
    ];
    for (target, expected) in cases {
        let verdict = find_dead(&it.group, &it.cx, &it.links, &target);
        assert_eq!(verdict.err(), expected, "{target:?}");
    }
}

#[test]
fn a_removal_is_taken_over_only_from_a_peer_that_has_just_said_it_made_it() {
    for (forgotten, asked_since, expected) in [(1, 10, true), (9, 10, false), (1, 11, false)] {
        let mut it = with_the_dead(&["id=a@50"], 3);
        let id = Frame::BulkString(peer_id(forgotten).to_string().into());
        it.answer(1, Subject::Forgotten, &Frame::Array(vec![id]));
        let verdict = forgotten_by_a_peer(&it.group, Instance::Peer(0), at(LOSS + asked_since));
        assert_eq!(verdict, expected, "{forgotten} {asked_since}");
    }
}
