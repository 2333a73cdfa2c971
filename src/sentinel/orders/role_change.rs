//! Telling a server whom to follow, without the parts of that order which it refuses.

use std::time::Duration;

use crate::config::Address;
use crate::sentinel::context::{Context, ServerId, millis, seconds};
use crate::sentinel::group::{Detachment, Group, NO_PORT, OrderState, Server};
use crate::sentinel::judge::vouches;
use crate::sentinel::link::{Part, Request};

/// The replicas that are detached meanwhile confirm nothing, though the master may be alive.
const LONGEST_PATIENCE: Duration = seconds(2);
const SHORTEST_PATIENCE: Duration = millis(500);

#[derive(Clone, Copy)]
enum Role<'a> {
    Lead,
    Follow(&'a Address),
    Detached,
}

/// Under `min-replicas-to-failover`, only a server that we detached on this connection before a majority saved our
/// appointment. A later leader has either closed that connection, or has had no use for that server.
pub fn may_take_a_role(group: &Group, server: &Server) -> bool {
    !group.needs_appointments() || server.role_changes.detachment == Detachment::Cleared
}

pub fn order_to_lead(cx: &mut Context, group: &mut Group, id: ServerId) {
    if group
        .server(id)
        .is_some_and(|it| may_take_a_role(group, it))
    {
        change_role(cx, group, id, Role::Lead);
    }
}

pub fn order_to_follow(cx: &mut Context, group: &mut Group, id: ServerId, master: ServerId) {
    if group
        .server(id)
        .is_some_and(|it| may_take_a_role(group, it))
        && let Some(master) = group.server(master).map(|master| master.address(cx))
    {
        change_role(cx, group, id, Role::Follow(&master));
    }
}

/// The servers that one leader has told to follow nowhere.
#[derive(Clone, Debug, Default)]
pub struct Detaching(Vec<ServerId>);

impl Detaching {
    /// Tells it once, and again only on the same connection: another leader may have closed that on purpose.
    pub fn order(&mut self, cx: &mut Context, group: &mut Group, id: ServerId) {
        let Some(server) = group.server(id).filter(|it| it.live_report().is_some()) else {
            return;
        };
        let changes = &server.role_changes;
        if !self.has_told(id) {
            self.0.push(id);
        } else if changes.detachment != Detachment::Ordered
            || !changes
                .retry_at()
                .is_some_and(|at| cx.wake_at(at).has_come())
        {
            return;
        }
        change_role(cx, group, id, Role::Detached);
        group.note_detachment(id, Detachment::Ordered);
    }

    /// How long a server may take to confirm, where it is needed.
    pub fn patience(group: &Group) -> Duration {
        let usual = group
            .options()
            .down_after
            .clamp(SHORTEST_PATIENCE, LONGEST_PATIENCE);
        usual.max(group.patience() * 2)
    }

    pub fn has_told(&self, id: ServerId) -> bool {
        self.0.contains(&id)
    }

    pub fn has_detached(&self, server: &Server) -> bool {
        self.has_told(server.id) && server.role_changes.detachment == Detachment::Confirmed
    }

    /// Whether it has been told, and may yet confirm.
    pub fn awaits(&self, server: &Server) -> bool {
        let changes = &server.role_changes;
        self.has_told(server.id)
            && changes.detachment == Detachment::Ordered
            && !matches!(changes.state, OrderState::Refused(_))
            && server.link.commands.is_open()
    }
}

/// After a partial sync, a server that restarted from a snapshot would vouch before it has caught up.
fn needs_a_full_sync(group: &Group, server: &Server) -> bool {
    let has_offset = server
        .report
        .as_ref()
        .is_some_and(|it| it.stream_offset > Some(0));
    group.needs_appointments() && has_offset && !vouches(group.appointment(), server)
}

/// Asks for a report right behind the order.
fn change_role(cx: &mut Context, group: &mut Group, id: ServerId, role: Role<'_>) {
    group.note_order(cx.now, id, !matches!(role, Role::Lead));
    let Some(server) = group.server(id) else {
        return;
    };
    let changes = &server.role_changes;
    let (host, port) = match role {
        Role::Lead => ("NO", "ONE".into()),
        Role::Follow(master) => (master.host.as_str(), master.port.to_string()),
        Role::Detached => ("127.0.0.1", NO_PORT.to_string()),
    };
    // Under the option a server is to start as a replica of nowhere, so its file is given no other role. A disk that
    // was too slow for one attempt must not hold up the next.
    let detaches = matches!(role, Role::Detached) && !server.is_detached();
    let saves_role = !group.needs_appointments() || detaches;
    let follow = match changes.allows(Part::Follow) {
        true => Part::Follow,
        false => Part::FollowByNewName,
    };
    let is_atomic = changes.allows(Part::Begin) && changes.allows(Part::Commit);
    let parts: [(Part, &[&str]); 7] = [
        (Part::Begin, &["MULTI"]),
        (follow, &[follow.label(), host, &port]),
        (Part::Rewrite, &["CONFIG", "REWRITE"]),
        (Part::KillClients, &["CLIENT", "KILL", "TYPE", "normal"]),
        (Part::KillClients, &["CLIENT", "KILL", "TYPE", "pubsub"]),
        (Part::Commit, &["EXEC"]),
        (Part::End, &["PING"]),
    ];
    let is_wanted = |&(part, _): &(Part, _)| match part {
        Part::Begin | Part::Commit => is_atomic,
        Part::End => !is_atomic,
        Part::Rewrite => saves_role && changes.allows(part),
        _ => part == follow || changes.allows(part),
    };
    let mut wanted: Vec<_> = parts.into_iter().filter(is_wanted).collect();
    // That gives it a replication id which no master knows.
    let new_id = [follow.label(), "NO", "ONE"];
    if matches!(role, Role::Follow(_)) && needs_a_full_sync(group, server) {
        wanted.insert(usize::from(is_atomic), (follow, &new_id));
    }
    // A server refuses any role while its own FAILOVER command runs, and that may never end.
    if server.report.as_ref().is_some_and(|it| it.is_failing_over) {
        group.send(cx, id, Request::Notice, &["FAILOVER", "ABORT"]);
    }
    for (part, words) in wanted {
        group.send(cx, id, Request::RoleChange(part), words);
    }
    group.ask_for_report(cx, id);
}

/// Clients ask a Sentinel again only once they are disconnected.
pub fn disconnect_clients(cx: &mut Context, group: &mut Group, id: ServerId, kinds: &[&str]) {
    for kind in kinds {
        group.send(cx, id, Request::Notice, &["CLIENT", "KILL", "TYPE", kind]);
    }
}

/// An input can come between a decision and its write, and overturn it.
pub fn withdraw_unsent_orders(cx: &mut Context, group: &mut Group) {
    let has_unsent_order = |server: &&Server| {
        let connection = server.link.commands.id();
        server.role_changes.state == OrderState::Pending
            && connection.is_some_and(|id| cx.wire.has_output_on(id))
    };
    let servers = group.servers().filter(has_unsent_order);
    for id in servers.map(|server| server.id).collect::<Vec<_>>() {
        group.close_link(cx, id);
    }
}
