//! All masters, in the order they were added, and found by name or by address.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use rustc_hash::FxHashMap;
use slotmap::SlotMap;

use super::master::Master;
use super::names::Names;
use super::server::ServerId;

slotmap::new_key_type! { pub(super) struct MasterId; }

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place {
    Ip(SocketAddr),
    Name(String, u16),
}

#[derive(Default)]
pub(super) struct Masters {
    slots: SlotMap<MasterId, Master>,
    order: Vec<MasterId>,
    by_name: FxHashMap<Box<[u8]>, MasterId>,
    by_place: BTreeSet<(Place, Option<MasterId>)>,
}

impl Masters {
    pub fn len(&self) -> usize {
        self.order.len()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Master> {
        self.order.iter().map(|&id| &self.slots[id])
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Master> {
        self.slots.values_mut()
    }

    pub fn get_mut(&mut self, id: MasterId) -> Option<&mut Master> {
        self.slots.get_mut(id)
    }

    pub fn named(&self, name: &[u8]) -> Option<&Master> {
        self.slots.get(*self.by_name.get(name)?)
    }

    pub fn at(&self, host: &str, port: u16, names: &Names) -> Option<MasterId> {
        let first_at = |place: Place| {
            self.by_place
                .range((place.clone(), None)..)
                .next()
                .filter(|(found, _)| *found == place)
                .and_then(|&(_, id)| id)
        };
        let by_ip = |ip: IpAddr| first_at(Place::Ip(SocketAddr::new(ip, port)));
        names
            .ips_of(host)
            .find_map(by_ip)
            .or_else(|| first_at(Place::Name(host.to_ascii_lowercase(), port)))
    }

    pub fn insert(&mut self, build: impl FnOnce(MasterId) -> Master) -> MasterId {
        let id = self.slots.insert_with_key(build);
        self.order.push(id);
        self.by_name
            .insert(self.slots[id].name.as_bytes().into(), id);
        id
    }

    pub fn remove(&mut self, name: &[u8]) -> Option<Master> {
        let id = self.by_name.remove(name)?;
        self.order.retain(|&other| other != id);
        self.by_place.retain(|&(_, other)| other != Some(id));
        self.slots.remove(id)
    }

    /// Brings the index up to date after a master may have moved.
    pub fn reindex(&mut self, id: MasterId) {
        let Some(master) = self.slots.get_mut(id) else {
            return;
        };
        let endpoint = &master.server.link.endpoint;
        let current = Some((master.server.id, endpoint.ip()));
        if master.indexed.as_of == current {
            return;
        }
        let ip = endpoint
            .ip()
            .map(|ip| Place::Ip(SocketAddr::new(ip, endpoint.port())));
        let name = endpoint
            .name()
            .map(|name| Place::Name(name.to_ascii_lowercase(), endpoint.port()));
        let fresh = Indexed {
            as_of: current,
            places: ip.into_iter().chain(name).collect(),
        };
        for place in std::mem::replace(&mut master.indexed, fresh).places {
            self.by_place.remove(&(place, Some(id)));
        }
        self.by_place.extend(
            master
                .indexed
                .places
                .iter()
                .map(|place| (place.clone(), Some(id))),
        );
    }
}

/// What the index holds for one master.
#[derive(Default)]
pub(super) struct Indexed {
    as_of: Option<(ServerId, Option<IpAddr>)>,
    places: Vec<Place>,
}
