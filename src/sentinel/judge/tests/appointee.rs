use std::num::NonZeroU32;

use super::watched::Watched;
use crate::config::{Address, Appointment, End, Epoch, RunId, Serial, Term};
use crate::sentinel::judge::appointee::{Hold, Hold::*, Muster};

fn id(letter: &str) -> RunId {
    RunId::parse(letter.repeat(RunId::LEN).as_bytes()).unwrap()
}

const SERIAL: Serial = Serial {
    epoch: Epoch::ZERO,
    round: 0,
};

/// Process 1, on port 1, is appointed and has id `b`. It took over at offset 50 from process 9, which had id `a`.
/// Nobody knows where `u` ended.
fn appointment() -> Appointment {
    let terms = [
        ("u", "8", End::Unknown),
        ("a", "9", End::At(50)),
        ("b", "1", End::Open),
    ];
    let term = |(history, master, end)| Term {
        history: id(history),
        master: id(master),
        end,
    };
    Appointment {
        serial: SERIAL,
        address: Address::new("127.0.0.1", 1),
        run_id: id("1"),
        terms: terms.map(term).into(),
    }
}

/// `synced` is a replica that has been in sync, and `restarted` one that has been a replica of nowhere from its start.
fn watch(needed: u32, servers: &[&str]) -> Watched {
    let picture = |(number, picture): (usize, &&str)| match *picture {
        "silent" => picture.to_string(),
        _ => format!("run={} {picture}", number + 2)
            .replace("synced", "link=1 follows=0 backlog=1 keys=9")
            .replace("restarted", "link=never follows=0"),
    };
    let pictures: Vec<_> = servers.iter().enumerate().map(picture).collect();
    let mut watched = Watched::new(&pictures.iter().map(String::as_str).collect::<Vec<_>>(), 0);
    watched.set(|options| options.min_replicas_to_failover = NonZeroU32::new(needed));
    watched
        .group
        .take_appointment(&mut watched.cx, appointment());
    watched
}

/// The index of the server that is chosen.
fn choice(needed: u32, servers: &[&str]) -> Result<usize, Hold> {
    let Watched { group, cx, .. } = watch(needed, servers);
    let chosen = Muster::of(&group, &cx, |_| true).appointee()?.server.id;
    Ok(group.servers().position(|it| it.id == chosen).unwrap())
}

#[test]
fn the_chosen_server_covers_enough_that_vouch() {
    let too_few = Err(TooFewVouch {
        vouching: 1,
        needed: 2,
    });
    #[rustfmt::skip]
    let cases: [(&[&str], _); 17] = [
        (&["silent", "synced id=b@60", "synced id=b@70"], Ok(2)),
        (&["silent", "synced id=b@70 slave_priority=0", "synced id=b@60"], Ok(1)),
        (&["silent", "synced id=b@70", "synced id=b@70 slave_priority=5"], Ok(2)),
        (&["silent", "synced id=b@70", "silent"], too_few),
        (&["silent", "synced id=b@60", "restarted id=b@70 keys=9"], too_few),
        (&["silent", "synced id=b@60", "id=b@70 link=1 follows=1 keys=0"], too_few),
        // It awaits a full sync, and has dropped its backlog but not its keys.
        (&["silent", "synced id=b@60", "id=b@70 link=1 follows=1 keys=9"], Ok(2)),
        // Redis 5 counts from 1970.
        (&["silent", "synced id=b@60", "id=b@70 link=1700000000 follows=0 keys=9"], too_few),
        (&["restarted id=b@80 keys=9", "synced id=b@60", "synced id=b@70"], Ok(0)),
        (&["restarted id=b@80 keys=0", "synced id=b@60", "synced id=b@70"], Ok(2)),
        (&["restarted id=x@70 parent=b@70 keys=9", "synced id=a@40", "synced id=a@30"], Ok(0)),
        // The former master went on to 90 by itself.
        (&["silent", "run=9 id=a@90 backlog=1 keys=9", "synced id=b@51"], Ok(2)),
        (&["silent", "run=9 id=a@90 backlog=1 keys=9", "synced id=b@49 parent=a@40"], Ok(1)),
        (&["silent", "run=9 id=x@90 keys=9", "synced id=b@49 parent=a@40"], Ok(1)),
        (&["silent", "id=x@99 parent=b@60 backlog=1 keys=9", "synced id=b@70"], Ok(2)),
        (&["silent", "synced id=x@99 parent=b@60", "synced id=b@70"], Err(Unordered)),
        (&["silent", "run=8 id=u@99 parent=a@10 backlog=1 keys=9", "synced id=b@70"], Err(Unordered)),
    ];
    for (servers, expected) in cases {
        assert_eq!(choice(2, servers), expected, "{servers:?}");
    }
}

#[test]
fn a_fresh_start_takes_more_restarts_than_the_promise_allows_for() {
    let (with_log, empty) = ("restarted id=x@0 keys=9", "restarted id=y@0 keys=0");
    let other_log = "restarted id=z@0 keys=5";
    #[rustfmt::skip]
    let cases: [(_, &[&str], _); 13] = [
        (2, &[with_log, other_log, "silent"], Ok(0)),
        (2, &["silent", with_log, other_log], Err(LastMasterIsAway)),
        (2, &["restarted id=b@60 keys=9", empty, "synced id=b@70"], Ok(2)),
        (2, &[empty, with_log, "silent"], Err(LastMasterIsEmpty)),
        (2, &[empty, with_log, other_log], Err(LastMasterIsEmpty)),
        (2, &[empty, empty, "synced id=b@70"], Ok(2)),
        (2, &[empty, empty, "silent"], Err(LastMasterIsEmpty)),
        (2, &[empty, empty, empty], Ok(0)),
        // Its keys were deleted, and its snapshot or its append-only file shows that.
        (2, &["restarted id=b@80 keys=0", "restarted id=b@60 keys=9", empty], Ok(0)),
        (2, &["restarted id=y@0 keys=0 redis_version=6.2.0 aof_base_size=73 aof_current_size=73", with_log, empty], Ok(0)),
        (2, &["restarted id=y@0 keys=0 redis_version=7.0.0 aof_base_size=89 aof_current_size=162", with_log, empty], Ok(0)),
        (2, &["restarted id=y@0 keys=0 redis_version=7.0.0 aof_base_size=89 aof_current_size=89", with_log, empty], Ok(1)),
        // With `WAIT 2`, two restarts are within the promise, and the third server may hold a confirmed write.
        (1, &[with_log, other_log, "silent"], Err(TooFewVouch { vouching: 0, needed: 1 })),
    ];
    for (needed, servers, expected) in cases {
        assert_eq!(choice(needed, servers), expected, "{servers:?}");
    }
}

#[test]
fn no_end_stays_above_the_chosen_server_and_none_is_guessed() {
    use End::*;
    #[rustfmt::skip]
    let cases: [(_, &[_]); 4] = [
        ("synced id=b@70", &[Unknown, At(50), At(70)]),
        ("synced id=b@40", &[Unknown, At(40), At(40)]),
        ("run=9 id=a@90 link=never follows=0 backlog=1", &[Unknown, At(90), At(50)]),
        ("synced id=x@99 parent=b@60", &[Unknown, At(50), Unknown, At(99)]),
    ];
    for (server, expected) in cases {
        let Watched { group, cx, .. } = watch(1, &["silent", server, "silent"]);
        let chosen = Muster::of(&group, &cx, |_| true).appointee().unwrap();
        let next = chosen.appointment(group.appointment(), SERIAL, Address::new("127.0.0.1", 2));
        let ends: Vec<_> = next.terms.iter().map(|term| term.end).collect();
        assert_eq!(ends, expected, "{server}");
    }
}
