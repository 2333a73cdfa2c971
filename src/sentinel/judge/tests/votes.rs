use super::watched::{Watched, peer_id};
use crate::config::Epoch;
use crate::resp::Frame;
use crate::sentinel::judge::votes::{Count, Defeat, count_votes};
use crate::sentinel::link::Subject;

#[test]
fn an_election_is_won_with_a_majority_of_votes_in_its_own_epoch() {
    let epoch = |number| Epoch::new(number).unwrap();
    let short = |defeat, has_voters_left| Count::Short {
        defeat,
        has_voters_left,
    };
    let lost_in = |number| Defeat::Lost {
        rival: peer_id(1),
        epoch: epoch(number),
    };
    // We are Sentinel 0 of five, and stand in epoch 7. Each case: for whom peers have voted, and in which epoch.
    let cases: [(&[(u8, i64)], _); 6] = [
        (&[(0, 7), (0, 7)], Count::Won),
        (&[(0, 7)], short(Defeat::SplitVote, true)),
        (&[(0, 7), (0, 6), (0, 6)], short(Defeat::SplitVote, true)),
        (&[(1, 7), (1, 7), (1, 7)], short(lost_in(7), false)),
        (
            &[(1, 7), (1, 7), (3, 7), (3, 7)],
            short(Defeat::SplitVote, false),
        ),
        (&[(1, 8), (0, 7), (0, 7)], Count::Lost(lost_in(8))),
    ];
    for (votes, expected) in cases {
        let mut it = Watched::new(&["silent"], 4);
        for (at, &(leader, voted)) in votes.iter().enumerate() {
            let leader = Frame::BulkString(peer_id(leader).to_string().into());
            let reply = Frame::Array(vec![Frame::Integer(1), leader, Frame::Integer(voted)]);
            it.answer(at, Subject::Opinion, &reply);
        }
        let count = count_votes(&it.group, &it.links, peer_id(0), epoch(7));
        assert_eq!(count, expected, "{votes:?}");
    }
}
