//! Telling a server whom to follow, without the parts of that order which it refuses.

use crate::config::Address;
use crate::sentinel::context::{Context, ServerId};
use crate::sentinel::group::{Group, OrderState, Server};
use crate::sentinel::link::{Part, Request};

pub fn order_to_lead(cx: &mut Context, group: &mut Group, id: ServerId) {
    change_role(cx, group, id, None);
}

pub fn order_to_follow(cx: &mut Context, group: &mut Group, id: ServerId, master: ServerId) {
    if let Some(master) = group.server(master).map(|master| master.address(cx)) {
        change_role(cx, group, id, Some(&master));
    }
}

/// Asks for a report right behind the order.
fn change_role(cx: &mut Context, group: &mut Group, id: ServerId, master: Option<&Address>) {
    group.note_order(cx.now, id, master.is_some());
    let Some(server) = group.server(id) else {
        return;
    };
    let changes = &server.role_changes;
    let port = master.map_or_else(|| "ONE".into(), |master| master.port.to_string());
    let host = master.map_or("NO", |master| &master.host);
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
        _ => part == follow || changes.allows(part),
    };
    let wanted: Vec<_> = parts.into_iter().filter(is_wanted).collect();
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
