//! Steps that several scenarios share.

use std::time::Duration;

use crate::support::*;

/// Stock leaves a second master alone for at least eight seconds.
pub const WELL_BEFORE_STOCK_CONVERTS: Duration = seconds(6);

/// Generous for what takes a second or two, and still less than an `INFO` period.
pub const SOON: Duration = seconds(8);

/// Keeps the periodic `INFO` from being what tells the Sentinels of a change.
#[track_caller]
pub fn put_off_reports(group: &Group) {
    group.tell_sentinels("SENTINEL DEBUG info-period 60000");
}

/// Shortens the periods that stock's slower steps are multiples of.
#[track_caller]
pub fn hurry(group: &Group) {
    group.tell_sentinels("SENTINEL DEBUG publish-period 200 info-period 200 ask-period 200");
}

/// The others still vote, but a quorum that they cannot reach keeps them from standing.
#[track_caller]
pub fn let_only_one_stand(group: &Group, candidate: &Node, quorum: usize) {
    for sentinel in group.running_sentinels() {
        let quorum = if sentinel == candidate { quorum } else { 99 };
        sentinel.ok(&format!("SENTINEL SET mymaster quorum {quorum}"));
    }
}

/// Gives a replica a priority that survives its restarts. Call it before the Sentinels start.
#[track_caller]
pub fn set_priority(replica: &Node, priority: u32) {
    replica.ok(&format!("CONFIG SET replica-priority {priority}"));
    replica.append_config(&[format!("replica-priority {priority}")]);
}

/// Breaks a replica's link to its master, with a password that the master refuses.
#[track_caller]
pub fn stop_replication(replica: &Node) {
    replica.ok("CONFIG SET masterauth refused");
    replica.ok("CLIENT KILL TYPE master");
}

/// Undoes [`stop_replication`].
#[track_caller]
pub fn resume_replication(replica: &Node) {
    let order = ["CONFIG", "SET", "masterauth", ""];
    assert_eq!(replica.client().call_args(&order), "OK");
}

/// Ten of these is the most that a replica's link may have been down before the master was.
pub const SHORT_DOWN_AFTER_MS: u64 = 400;

#[track_caller]
pub fn wait_until_stale(replica: &Node) {
    wait_until("its link has been down for too long", || {
        let info = replica.info();
        info.get("master_link_down_since_seconds")
            .is_some_and(|seconds| seconds.parse::<i64>().unwrap() >= 8)
    });
}

/// Writes `count` keys and waits until every running replica has them.
#[track_caller]
pub fn fill(group: &Group, prefix: &str, count: usize) {
    write_keys(&group.servers[0], prefix, count);
    for replica in group.servers[1..]
        .iter()
        .filter(|replica| replica.is_running())
    {
        group.servers[0].wait_until_copied_to(replica);
    }
}

#[track_caller]
pub fn write_keys(master: &Node, prefix: &str, count: usize) {
    let pairs: String = (0..count)
        .map(|index| format!(" {prefix}{index} {index}"))
        .collect();
    master.ok(&format!("MSET{pairs}"));
}

#[track_caller]
pub fn key_count(server: &Node) -> i64 {
    server.ok("DBSIZE").integer()
}

/// The running servers that call themselves master.
#[track_caller]
pub fn masters(group: &Group) -> Vec<Node> {
    let running = group.servers.iter().filter(|server| server.is_running());
    running
        .filter(|server| server.is_master())
        .cloned()
        .collect()
}

/// Sends the commands in one write, so that nothing happens between them.
#[track_caller]
pub fn pipeline<const N: usize>(node: &Node, lines: [&str; N]) -> [Value; N] {
    let requests = lines.map(|line| encode(&line.split(' ').collect::<Vec<_>>()));
    let mut client = node.client();
    client.send_raw(&requests.concat()).unwrap();
    lines.map(|_| client.read().unwrap())
}

/// Servers that only admit the Sentinels as a user with the least rights that stock documents.
#[track_caller]
pub fn start_with_minimal_acl(plan: Plan) -> Group {
    let rights = "&__sentinel__:hello +multi +slaveof +ping +exec +subscribe +config|rewrite +role \
                  +publish +info +client|setname +client|kill +script|kill";
    plan.server_line("requirepass admin-secret")
        .server_line("masterauth admin-secret")
        .server_line(format!("user watcher on >watcher-secret {rights}"))
        .option("auth-user", "watcher")
        .option("auth-pass", "watcher-secret")
        .start()
}
