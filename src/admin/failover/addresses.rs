//! Whether two addresses mean one server, where either may be a host name.

use std::net::{IpAddr, ToSocketAddrs};

use anyhow::{Context, Result};

use crate::config::Address;

#[derive(Debug, PartialEq, Eq)]
pub enum Place {
    Master,
    Replica,
    Unknown,
}

/// Spelling decides first, since the name of a pod that is being stopped may no longer resolve.
pub fn place_of(server: &Address, master: &Address, replicas: &[Address]) -> Result<Place> {
    let is_listed = replicas.iter().any(|it| is_spelt_alike(server, it));
    let resolves_alike = |replica| is_same_server(server, replica).unwrap_or(false);
    Ok(if !is_listed && is_same_server(server, master)? {
        Place::Master
    } else if is_listed || replicas.iter().any(resolves_alike) {
        Place::Replica
    } else {
        Place::Unknown
    })
}

pub fn is_same_server(one: &Address, other: &Address) -> Result<bool> {
    if is_spelt_alike(one, other) || one.port != other.port {
        return Ok(one.port == other.port);
    }
    let others = resolve(other)?;
    Ok(resolve(one)?.iter().any(|ip| others.contains(ip)))
}

fn is_spelt_alike(one: &Address, other: &Address) -> bool {
    one.port == other.port && one.host.eq_ignore_ascii_case(&other.host)
}

fn resolve(Address { host, port }: &Address) -> Result<Vec<IpAddr>> {
    let found = (host.as_str(), *port).to_socket_addrs();
    let found = found.with_context(|| format!("{host} does not resolve"))?;
    Ok(found.map(|address| address.ip().to_canonical()).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_is_known_under_any_spelling() {
        let at = |text| Address::parse(text).unwrap();
        for (server, master, replica, expected) in [
            ("Pod-0:1", "pod-0:1", "pod-1:1", Place::Master),
            ("pod-1:1", "pod-0:1", "pod-1:1", Place::Replica),
            ("localhost:1", "127.0.0.1:1", "127.0.0.2:1", Place::Master),
            ("[0:0::1]:1", "[::1]:1", "[::1]:2", Place::Master),
            ("[0:0::1]:2", "[::1]:1", "[::1]:2", Place::Replica),
            ("127.0.0.3:1", "127.0.0.1:1", "127.0.0.2:1", Place::Unknown),
        ] {
            let place = place_of(&at(server), &at(master), &[at(replica)]);
            assert_eq!(place.unwrap(), expected, "{server}");
        }
    }
}
