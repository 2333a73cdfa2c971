//! Replies that wait for the disk, or for a job.

use super::super::{Failure, JobId};
use super::*;

const CANDIDATE: &str = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa";
const NO_VOTE: &str = "*3|:0|$1|*|:0|";

fn vote_request(epoch: u32) -> String {
    format!("sentinel is-master-down-by-addr 127.0.0.1 6379 {epoch} {CANDIDATE}")
}

fn vote(epoch: u32) -> String {
    format!("*3|:0|$40|{CANDIDATE}|:{epoch}|")
}

#[test]
fn votes_wait_for_one_shared_save_and_keep_their_order() {
    let mut bench = Bench::new();
    let peer = bench.connect();
    let other = bench.connect();
    let requests = format!(
        "ping a\n{}\nping b\n{}\nping c",
        vote_request(1),
        vote_request(2)
    );
    assert_eq!(bench.call(peer, &requests), "$1|a|");
    assert_eq!(bench.call(peer, "ping d"), "");
    assert_eq!(bench.call(other, "ping"), "+PONG|");
    bench.finish_save(Ok(()));
    assert_eq!(
        bench.read(peer),
        format!("{}$1|b|{}$1|c|$1|d|", vote(1), vote(2))
    );
    assert_eq!(bench.saves, 1);
    assert_eq!(bench.call(peer, &vote_request(2)), vote(2));
}

#[test]
fn a_vote_that_cannot_be_saved_is_not_given() {
    let mut bench = Bench::new();
    let peer = bench.connect();
    bench.send(peer, &vote_request(1));
    bench.finish_save(Err("the disk is full".into()));
    assert_eq!(bench.read(peer), NO_VOTE);
}

#[test]
fn a_slow_save_delays_a_vote_by_a_quarter_of_a_second_at_most() {
    let mut bench = Bench::new();
    let peer = bench.connect();
    bench.send(peer, &format!("{}\nping", vote_request(1)));
    bench.pass(249);
    assert_eq!(bench.read(peer), "");
    assert_eq!(
        bench.server.next_deadline(),
        bench.now + Duration::from_millis(1)
    );
    bench.pass(1);
    assert_eq!(bench.read(peer), format!("{NO_VOTE}+PONG|"));
}

#[test]
fn a_change_is_confirmed_only_once_it_is_saved() {
    for (request, confirmation) in [
        ("monitor n 127.0.0.1 1 1", "+OK|"),
        ("remove m", "+OK|"),
        ("reset *", ":1|"),
        ("set m quorum 1", "+OK|"),
        ("config set announce-port 1", "+OK|"),
        ("flushconfig", "+OK|"),
    ] {
        let failure = "-ERR Failed to save config file. Check server logs.|";
        for (result, reply) in [
            (Ok(()), confirmation),
            (Err("the disk is full".into()), failure),
        ] {
            let mut bench = Bench::new();
            bench.server.settings.idle_timeout = Some(Duration::from_secs(1));
            let client = bench.connect();
            bench.send(client, &format!("sentinel {request}"));
            bench.server.end_input(client, bench.now);
            bench.pass(20_000);
            assert_eq!(
                (bench.read(client).as_str(), bench.state(client)),
                ("", ClientState::Waiting)
            );
            bench.finish_save(result);
            assert_eq!(
                (bench.read(client).as_str(), bench.state(client)),
                (reply, ClientState::Closed)
            );
        }
    }
}

#[test]
fn held_replies_count_as_output() {
    let mut bench = Bench::new();
    let client = bench.connect();
    assert_eq!(
        bench.call(client, &["sentinel flushconfig"; 2000].join("\n")),
        ""
    );
    assert_eq!(bench.state(client), ClientState::Waiting);
    let mut replies = String::new();
    while !bench.server.holding.is_empty() {
        bench.finish_save(Ok(()));
        replies += &bench.read(client);
    }
    assert_eq!(replies.matches("+OK|").count(), 2000);
}

#[test]
fn requests_behind_a_job_wait_for_it() {
    let mut bench = Bench::new();
    let client = bench.connect();
    assert_eq!(
        bench.call(client, "ping\nshutdown\nsentinel remove m\nping"),
        "+PONG|"
    );
    assert_eq!(
        (bench.state(client), bench.server.sentinel.masters().len()),
        (ClientState::Waiting, 1)
    );
    bench
        .server
        .finish_job(JobId(client), bench.now, Err(Failure::err("no")));
    assert_eq!(bench.read(client), "-ERR no|");
    assert_eq!(bench.server.sentinel.masters().len(), 0);
}
