//! All masters, in the order they were added, and found by name or by address.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use slotmap::SlotMap;

use crate::config::MasterConfig;
use crate::sentinel::context::{Booking, MasterId, Names, ServerId};
use crate::sentinel::master::Master;

pub struct Slot {
    pub master: Master,
    pub booking: Booking,
    /// What the last save held, unless it has changed since.
    pub last_saved: Option<Arc<MasterConfig>>,
    indexed_as: Option<(ServerId, Option<IpAddr>)>,
    places: Vec<Place>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Ip(SocketAddr),
    Name(String, u16),
}

#[derive(Default)]
pub struct Masters {
    slots: SlotMap<MasterId, Slot>,
    order: Vec<MasterId>,
    by_name: FxHashMap<Box<[u8]>, MasterId>,
    by_place: BTreeSet<(Place, Option<MasterId>)>,
}

impl Masters {
    pub fn len(&self) -> usize {
        self.order.len()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Master> {
        self.slots().map(|slot| &slot.master)
    }

    pub fn slots(&self) -> impl ExactSizeIterator<Item = &Slot> {
        self.order.iter().map(|&id| &self.slots[id])
    }

    pub fn ids_where(&self, test: impl Fn(&Master) -> bool) -> Vec<MasterId> {
        let chosen = self.iter().filter(|master| test(master));
        chosen.map(|master| master.group().id()).collect()
    }

    pub fn id_of(&self, name: &[u8]) -> Option<MasterId> {
        self.by_name.get(name).copied()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Slot> {
        self.slots.values_mut()
    }

    pub fn get_mut(&mut self, id: MasterId) -> Option<&mut Slot> {
        self.slots.get_mut(id)
    }

    pub fn named(&self, name: &[u8]) -> Option<&Master> {
        Some(&self.slots.get(self.id_of(name)?)?.master)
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
        let id = self.slots.insert_with_key(|id| Slot {
            master: build(id),
            booking: Booking::default(),
            last_saved: None,
            indexed_as: None,
            places: Vec::new(),
        });
        self.order.push(id);
        let name = self.slots[id].master.group().name();
        self.by_name.insert(name.as_bytes().into(), id);
        id
    }

    pub fn remove(&mut self, name: &[u8]) -> Option<Master> {
        let id = self.by_name.remove(name)?;
        self.order.retain(|&other| other != id);
        self.by_place.retain(|&(_, other)| other != Some(id));
        Some(self.slots.remove(id)?.master)
    }

    /// Brings the index up to date after a master may have moved.
    pub fn reindex(&mut self, id: MasterId) {
        let Some(slot) = self.slots.get_mut(id) else {
            return;
        };
        let server = slot.master.group().master();
        let endpoint = &server.link.endpoint;
        let port = server.link.endpoint.port();
        let current = Some((server.id, endpoint.ip()));
        if std::mem::replace(&mut slot.indexed_as, current) == current {
            return;
        }
        for place in slot.places.drain(..) {
            self.by_place.remove(&(place, Some(id)));
        }
        let ip = endpoint.ip().map(|ip| Place::Ip(SocketAddr::new(ip, port)));
        let name = endpoint.name().map(str::to_ascii_lowercase);
        slot.places = (ip
            .into_iter()
            .chain(name.map(|name| Place::Name(name, port))))
        .collect();
        let entries = slot.places.iter().map(|place| (place.clone(), Some(id)));
        self.by_place.extend(entries);
    }
}
