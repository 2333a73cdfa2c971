use super::watched::Watched;
use super::{LOSS, at, report};
use crate::sentinel::judge::cut_off::cut_off_since;

#[test]
fn a_master_is_cut_off_from_a_side_that_could_elect_and_promote() {
    // The peers, those of them that are silent, the replica, and what the master says of it five seconds on.
    #[rustfmt::skip]
    let cases = [
        (2, 2, "silent", "lag=5", true),
        (2, 2, "silent", "", false),
        (4, 3, "silent", "lag=5", true),
        (2, 1, "silent", "lag=5", false),
        (4, 2, "silent", "lag=5", false),
        (2, 2, "id=a@50 link=up follows=1", "lag=0", false),
        (2, 2, "silent", "lag=1", false),
    ];
    for (peers, silent, replica, listed, is_cut_off) in cases {
        let Watched {
            mut group,
            mut cx,
            mut links,
        } = Watched::new(&["id=a@50", replica], peers);
        for (index, (_, peer)) in links.iter_mut().enumerate() {
            peer.link.silent_since = (index < silent).then_some(at(LOSS));
        }
        cx.now = at(LOSS + 5);
        let (master, said) = (group.master().id, report(listed, cx.now));
        group.note_report(&mut cx, master, said);
        let verdict = cut_off_since(&group, &cx, &links);
        assert_eq!(
            verdict,
            is_cut_off.then_some(at(LOSS)),
            "{peers} {silent} {replica} {listed}"
        );
    }
}
