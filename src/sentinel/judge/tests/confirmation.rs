use super::watched::{Watched, peer_id};
use super::{LOSS, at, value};
use crate::config::Epoch;
use crate::resp::Frame;
use crate::sentinel::context::SaveTicket;
use crate::sentinel::judge::stance::{Dispute, Stance, stance};
use crate::sentinel::judge::{Confirmation, Vote, confirmation, winner_of_tie};
use crate::sentinel::link::Subject;

fn no_vote() -> Vote {
    Vote {
        epoch: Epoch::ZERO,
        leader: None,
        ticket: SaveTicket::default(),
    }
}

/// We name port 1 in epoch 5. A peer's picture gives what differs from that, and whom it `voted` for in epoch 6.
fn polled(servers: &[&str], peers: &[&str]) -> Watched {
    let mut it = Watched::new(servers, peers.len() as u8);
    it.group.chosen_in(Epoch::new(5).unwrap());
    let bulk = |text: &str| Frame::BulkString(text.to_owned().into());
    for (index, &picture) in peers.iter().enumerate() {
        if let "silent" | "hung up" = picture {
            it.links[it.group.peers()[index].link].link.has_hung_up = picture == "hung up";
            continue;
        }
        let usual = [
            ("ip", Some("127.0.0.1")),
            ("port", Some("1")),
            ("config-epoch", Some("5")),
            ("flags", Some("master")),
            ("failover-state", None),
        ];
        let field = |(name, usual)| Some([bulk(name), bulk(value(picture, name).or(usual)?)]);
        let record = usual.into_iter().filter_map(field).flatten().collect();
        it.answer(index, Subject::Status, &Frame::Array(record));
        let (leader, epoch) = match value(picture, "voted") {
            Some("us") => (it.cx.id, 6),
            Some(number) => (peer_id(number.parse().unwrap()), 6),
            None => (peer_id(1), 5),
        };
        let vote = vec![
            Frame::Integer(0),
            bulk(leader.as_str()),
            Frame::Integer(epoch),
        ];
        it.answer(index, Subject::LastVote, &Frame::Array(vote));
    }
    it
}

fn round(it: &Watched) -> Confirmation {
    confirmation(&it.group, &it.cx, &it.links, no_vote(), at(LOSS))
}

#[test]
fn each_peer_is_classed_once() {
    use {Dispute::*, Stance::*};
    let certain = Confirms { is_certain: true };
    let uncertain = Confirms { is_certain: false };
    // The peer that is classed, and a second one.
    let cases = [
        (["", "silent"], certain),
        (["voted=2", ""], certain),
        (["port=2 failover-state=reconf_slaves", ""], certain),
        (["flags=master,s_down", ""], uncertain),
        (["voted=2", "silent"], uncertain),
        (["voted=9", ""], uncertain),
        (["voted=us", ""], uncertain),
        (["config-epoch=6", ""], Disputes(Newer)),
        (["failover-state=wait_start", ""], Disputes(Newer)),
        (["port=2", ""], Disputes(Tie)),
        (["port=2 config-epoch=4", ""], Abstains),
        (["silent", ""], Unheard),
        (["hung up", ""], Dead),
    ];
    for (peers, expected) in cases {
        let Watched { group, cx, links } = polled(&["id=a@50"], &peers);
        let verdict = stance(&group, &cx, &links, &group.peers()[0], no_vote(), at(LOSS));
        assert_eq!(verdict, expected, "{peers:?}");
    }
}

#[test]
fn a_confirmation_counts_the_classes() {
    // Those that confirm, those that are certain, and whether there is a dispute. This Sentinel is uncertain of nothing.
    let cases = [
        (["", ""], (3, 3, false)),
        (["", "flags=s_down"], (3, 2, false)),
        (["hung up", "silent"], (1, 1, false)),
        (["", "config-epoch=6"], (2, 2, true)),
        (["port=2", "config-epoch=4"], (1, 1, false)),
    ];
    for (peers, expected) in cases {
        let round = round(&polled(&["id=a@50"], &peers));
        let verdict = (round.confirming, round.certain, round.is_disputed);
        assert_eq!(verdict, expected, "{peers:?}");
    }
}

#[test]
fn a_tie_goes_to_the_master_that_most_see_up() {
    // The rival on port 2, the peers, and the port that wins.
    #[rustfmt::skip]
    let cases: [(_, &[&str], _); 7] = [
        ("id=b@50", &["port=2", ""], Some(1)),
        ("id=b@50", &["port=2", "port=2"], Some(2)),
        ("id=b@50", &["port=2 flags=s_down", "port=2 flags=s_down"], Some(1)),
        ("id=b@50", &["port=2", "silent"], Some(1)),
        ("id=a@50 link=up follows=1", &["port=2", "port=2"], Some(1)),
        ("id=b@50", &["port=2", "silent", "silent", "silent"], None),
        ("id=b@50", &["", ""], None),
    ];
    for (rival, peers, expected) in cases {
        let it = polled(&["id=a@50", rival], peers);
        let winner = winner_of_tie(&it.group, &it.cx, round(&it));
        let port = winner.map(|server| server.link.endpoint.port());
        assert_eq!(port, expected, "{rival} {peers:?}");
    }
}
