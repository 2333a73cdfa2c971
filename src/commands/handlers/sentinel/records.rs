//! The records that describe instances. Clients read them by position, so fields and order are stock's.

use std::time::Duration;

use crate::config::{Address, RunId};
use crate::resp::Reply;
use crate::sentinel::{InstanceView, Instant, MasterView, PeerView, ReplicaView, ServerView};

/// The fields that every record has, and those that every master and replica has besides.
const INSTANCE_FIELDS: usize = 11;
const SERVER_FIELDS: usize = INSTANCE_FIELDS + 3;

/// What the record of a master has among the common fields.
#[derive(Clone, Copy, Default)]
struct Trouble {
    failover_state: Option<&'static str>,
    agreed_down_for: Option<Duration>,
}

pub(super) fn master(reply: &mut Reply, master: MasterView, now: Instant) {
    let server = master.server(now);
    let options = master.options();
    let trouble = Trouble {
        failover_state: master.failover_state(),
        agreed_down_for: master.agreed_down_for(now),
    };
    let scripts = [
        ("notification-script", &options.notification_script),
        ("client-reconfig-script", &options.client_reconfig_script),
    ];
    let scripts = scripts
        .into_iter()
        .filter_map(|(name, path)| Some((name, path.as_ref()?)));
    open(
        reply,
        SERVER_FIELDS + 6 + scripts.clone().count(),
        master.name(),
        &server.instance,
        trouble,
    );
    server_fields(reply, &server);
    reply.number_field("config-epoch", master.config_epoch().get());
    reply.number_field("num-slaves", master.replica_count());
    reply.number_field("num-other-sentinels", master.peer_count());
    reply.number_field("quorum", options.quorum);
    reply.number_field("failover-timeout", millis(options.failover_timeout));
    reply.number_field("parallel-syncs", options.parallel_syncs);
    scripts.for_each(|(name, path)| reply.field(name, path));
}

pub(super) fn replica(reply: &mut Reply, replica: &ReplicaView) {
    let instance = &replica.server.instance;
    let (master_host, master_port) = replica.follows.unwrap_or(("?", 0));
    open(
        reply,
        SERVER_FIELDS + 7,
        &address(instance),
        instance,
        Trouble::default(),
    );
    server_fields(reply, &replica.server);
    reply.number_field("master-link-down-time", replica.link_down_millis);
    reply.field(
        "master-link-status",
        if replica.link_up { "ok" } else { "err" },
    );
    reply.field("master-host", master_host);
    reply.number_field("master-port", master_port);
    reply.number_field("slave-priority", replica.priority);
    reply.number_field("slave-repl-offset", replica.offset);
    reply.number_field("replica-announced", u8::from(replica.announced));
}

pub(super) fn peer(reply: &mut Reply, peer: &PeerView) {
    let instance = &peer.instance;
    match instance.run_id {
        Some(id) => open(
            reply,
            INSTANCE_FIELDS + 3,
            id.as_str(),
            instance,
            Trouble::default(),
        ),
        None => open(
            reply,
            INSTANCE_FIELDS + 3,
            &address(instance),
            instance,
            Trouble::default(),
        ),
    }
    reply.number_field("last-hello-message", millis(peer.last_hello));
    reply.field("voted-leader", peer.voted_leader.map_or("?", RunId::as_str));
    reply.number_field("voted-leader-epoch", peer.voted_epoch.get());
}

/// Starts a record of `fields` fields, plus those here that appear only in times of trouble.
fn open(reply: &mut Reply, fields: usize, name: &str, instance: &InstanceView, trouble: Trouble) {
    let occasional = [
        trouble.failover_state.is_some(),
        instance.down_for.is_some(),
        trouble.agreed_down_for.is_some(),
    ];
    reply.map(fields + occasional.into_iter().map(usize::from).sum::<usize>());
    reply.field("name", name);
    reply.field("ip", instance.host);
    reply.number_field("port", instance.port);
    reply.field(
        "runid",
        instance.run_id.map_or(b"".as_slice(), RunId::as_bytes),
    );
    reply.bulk("flags");
    reply.bulk_joined(instance.flags.names(), b',');
    reply.number_field("link-pending-commands", instance.pending_commands);
    reply.number_field("link-refcount", instance.link_users);
    if let Some(state) = trouble.failover_state {
        reply.field("failover-state", state);
    }
    reply.number_field("last-ping-sent", millis(instance.last_ping_sent));
    reply.number_field("last-ok-ping-reply", millis(instance.last_valid_reply));
    reply.number_field("last-ping-reply", millis(instance.last_reply));
    if let Some(time) = instance.down_for {
        reply.number_field("s-down-time", millis(time));
    }
    if let Some(time) = trouble.agreed_down_for {
        reply.number_field("o-down-time", millis(time));
    }
    reply.number_field("down-after-milliseconds", millis(instance.down_after));
}

fn server_fields(reply: &mut Reply, server: &ServerView) {
    reply.number_field(
        "info-refresh",
        server.info.map_or(0, |(age, _)| millis(age)),
    );
    reply.field("role-reported", server.role_reported);
    reply.number_field("role-reported-time", millis(server.role_reported_for));
}

fn address(instance: &InstanceView) -> String {
    Address::new(instance.host, instance.port).to_string()
}

pub(super) fn millis(time: Duration) -> i64 {
    i64::try_from(time.as_millis()).unwrap_or(i64::MAX)
}
