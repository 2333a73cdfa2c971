//! What the checker is asked.

use stateright::Property;

use crate::fleet::Fleet;
use crate::protocol::Protocol;
use crate::server::FIRST_ID;
use crate::writes::Writes;

pub const NO_LOSS: &str = "every confirmed write is on a server";

type Properties = Vec<Property<Protocol>>;

pub fn the_promise() -> Properties {
    let mut properties = no_loss();
    properties.push(Property::always(
        "the appointed process has every confirmed write",
        appointed_process_has_all,
    ));
    properties
}

pub fn no_loss() -> Properties {
    vec![Property::always(NO_LOSS, some_server_has_each)]
}

/// A model in which nothing happens would keep the promise too.
pub fn signs_of_life() -> Properties {
    vec![
        Property::sometimes(
            "a write is confirmed after a failover",
            is_confirmed_after_failover,
        ),
        Property::sometimes("a restarted server rejoins", has_restarted_server_rejoined),
        Property::sometimes("a renewal gives a role", is_renewal_giving_roles),
        Property::sometimes("two leaders detach servers at once", do_leaders_compete),
        Property::sometimes("an order outlives its appointment", is_order_late),
        Property::sometimes("a replica feeds a replica", is_replica_chained),
    ]
}

/// This holds from the appointment on, so an earlier master can confirm nothing behind its back either.
fn appointed_process_has_all(_: &Protocol, fleet: &Fleet) -> bool {
    let appointment = &fleet.sentinels.agreed;
    let server = fleet.server(appointment.master);
    let has_restarted = server.info.run_id != appointment.run_id;
    has_restarted || server.data.includes(fleet.confirmed)
}

fn some_server_has_each(_: &Protocol, fleet: &Fleet) -> bool {
    let data = fleet.servers.iter().map(|server| server.data);
    data.fold(Writes::NONE, Writes::with)
        .includes(fleet.confirmed)
}

fn is_confirmed_after_failover(_: &Protocol, fleet: &Fleet) -> bool {
    let has_moved = fleet.sentinels.agreed.master != 0;
    has_moved && !fleet.stream(FIRST_ID).includes(fleet.confirmed)
}

fn has_restarted_server_rejoined(_: &Protocol, fleet: &Fleet) -> bool {
    let mut restarted = fleet.servers.iter().filter(|it| it.info.run_id > 0);
    fleet.confirmed != Writes::NONE
        && restarted
            .any(|it| it.is_linked() && it.info.vouches && it.data.includes(fleet.confirmed))
}

fn is_renewal_giving_roles(_: &Protocol, fleet: &Fleet) -> bool {
    let agreed = &fleet.sentinels.agreed;
    let mut leaders = fleet.leaders();
    agreed.is_renewal()
        && leaders.any(|(epoch, it)| epoch == agreed.epoch && it.has_orders_on_their_way())
}

fn do_leaders_compete(_: &Protocol, fleet: &Fleet) -> bool {
    let attempts = fleet.leaders().filter_map(|(_, leader)| leader.attempt());
    let detaching = attempts.filter(|attempt| attempt.detached.iter().any(Option::is_some));
    detaching.count() >= 2
}

fn is_order_late(_: &Protocol, fleet: &Fleet) -> bool {
    let mut leaders = fleet.leaders();
    leaders.any(|(epoch, it)| epoch < fleet.sentinels.agreed.epoch && it.has_orders_on_their_way())
}

fn is_replica_chained(_: &Protocol, fleet: &Fleet) -> bool {
    fleet.servers.iter().any(|server| {
        let source = server.source().map(|source| fleet.server(source));
        let has_same_new_id = |id| id != FIRST_ID && id == server.info.place.id;
        source.is_some_and(|it| it.is_linked() && has_same_new_id(it.info.place.id))
    })
}
