//! How the record of a failover begins: with what led up to it.

use super::Kind;
use crate::config::Epoch;
use crate::sentinel::context::{Context, LAST_SIGN_OF_LIFE, Record};
use crate::sentinel::group::Group;
use crate::sentinel::judge::Down;

/// `kind` is `None` for a failover that another has led.
pub fn open_record(
    cx: &Context,
    group: &Group,
    epoch: Epoch,
    kind: Option<Kind>,
    why_down: Option<Down>,
) -> Record {
    let master = group.master();
    let outage = group.outage();
    let down_since = master
        .down_since
        .filter(|_| kind.is_none_or(|kind| kind == Kind::Automatic));
    let silent_since = master
        .link
        .silent_since
        .filter(|&silent| Some(silent) <= down_since);
    let cause = match (kind, why_down) {
        (Some(Kind::Forced), _) => "an operator's request",
        (Some(Kind::Coordinated), _) => "an operator's coordinated request",
        (_, None) => "a peer's decision",
        (_, Some(why)) => why.cause(),
    };
    let steps = [
        (LAST_SIGN_OF_LIFE, silent_since),
        ("sdown", down_since),
        ("odown", down_since.and(outage.agreed_since)),
        ("started", kind.map(|_| cx.now)),
    ];
    let reached = steps.into_iter().filter_map(|(step, at)| Some((step, at?)));
    Record {
        master: group.name().into(),
        cause,
        epoch,
        leader: kind.map(|_| cx.id),
        old_master: master.address(cx),
        new_master: None,
        choice: None,
        outcome: None,
        note: None,
        steps: reached.collect(),
    }
}
