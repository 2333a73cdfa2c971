use super::watched::Watched;
use super::{LOSS, at, report};
use crate::sentinel::context::millis;
use crate::sentinel::judge::cut_off::cut_off_since;

#[test]
fn a_master_is_cut_off_from_a_side_that_fell_silent_together_and_could_elect_and_promote() {
    // Each peer is heard, has hung up, or fell silent that many seconds after the start. The replica is as given, and
    // the last column but one is what the master says of it five seconds on.
    #[rustfmt::skip]
    let cases: [(&[&str], _, _, _); 14] = [
        (&["0", "0"], "silent", "lag=5", true),
        (&["0", "1"], "silent", "lag=5", true),
        (&["0", "0", "0", "heard"], "silent", "lag=5", true),
        (&["0", "heard"], "silent", "lag=5", false),
        (&["0", "0", "heard", "heard"], "silent", "lag=5", false),
        (&["0", "hung up"], "silent", "lag=5", false),
        (&["0", "never heard"], "silent", "lag=5", false),
        (&["0", "3"], "silent", "lag=5", false),
        (&["3", "3"], "silent", "lag=5", false),
        (&["0", "0"], "silent", "", false),
        (&["0", "0"], "id=a@50 link=up follows=1", "lag=0", false),
        (&["0", "0"], "silent", "lag=1", false),
        (&["0", "0"], "silent", "lag=0,state=online", false),
        (&["0", "0"], "silent", "lag=0,state=wait_bgsave", true),
    ];
    for (peers, replica, listed, is_cut_off) in cases {
        let mut it = Watched::new(&["id=a@50", replica], peers.len() as u8);
        it.set(|options| options.fence_after = Some(millis(500)));
        for ((_, peer), &state) in it.links.iter_mut().zip(peers) {
            let after = state.parse().unwrap_or(0);
            peer.link.silent_since = (state != "heard").then_some(at(LOSS + after));
            peer.link.last_reply = (state != "never heard").then_some(at(LOSS));
            peer.link.has_hung_up = state == "hung up";
        }
        it.cx.now = at(LOSS + 5);
        let said = report(listed, it.cx.now);
        it.group.note_report(&mut it.cx, it.group.master().id, said);
        let verdict = cut_off_since(&it.group, &it.cx, &it.links, false);
        assert_eq!(
            verdict.is_some(),
            is_cut_off,
            "{peers:?} {replica} {listed}"
        );
    }
}

#[test]
fn all_that_was_gone_when_the_master_was_chosen_is_dead() {
    let mut it = Watched::new(&["id=a@50", "silent"], 2);
    for (_, peer) in it.links.iter_mut() {
        peer.link.last_reply = Some(at(LOSS));
        peer.link.silent_since = Some(at(LOSS));
    }
    it.cx.now = at(LOSS + 5);
    let said = report("lag=5", it.cx.now);
    it.group.note_report(&mut it.cx, it.group.master().id, said);
    assert!(cut_off_since(&it.group, &it.cx, &it.links, false).is_some());
    it.group.start_afresh(&mut it.cx);
    assert_eq!(cut_off_since(&it.group, &it.cx, &it.links, false), None);
}
