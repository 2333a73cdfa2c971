//! Addresses and ports that no other test on this machine is using.
//!
//! A claim is a bound UDP socket: the kernel grants it once and releases it when its owner dies.

use std::hash::{BuildHasher, RandomState};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::ops::Range;

// Both ranges lie below the ports that the kernel gives to outgoing connections.
const FIRST_NODE_PORT: u16 = 17_000;
const SPARE_PORTS: Range<u16> = 20_000..26_000;
const HOSTS_IN_BLOCK: usize = 250;
const ATTEMPTS: usize = 1_000;

/// A /24 of the loopback network.
pub struct Block {
    prefix: [u8; 2],
    used: usize,
    claims: Vec<UdpSocket>,
}

impl Block {
    pub fn claim() -> Self {
        (0..ATTEMPTS)
            .find_map(|_| {
                let prefix = [100 + random_below(100) as u8, random_below(256) as u8];
                let ip = Ipv4Addr::new(127, prefix[0], prefix[1], 254);
                let claim = UdpSocket::bind((ip, FIRST_NODE_PORT)).ok()?;
                Some(Self { prefix, used: 0, claims: vec![claim] })
            })
            .expect("a free block of loopback addresses (all of 127.0.0.0/8 must be local, as on Linux)")
    }

    /// The first 250 addresses each have an IP of their own, which partitions rely on.
    pub fn next_addr(&mut self) -> SocketAddr {
        let (round, host) = (self.used / HOSTS_IN_BLOCK, self.used % HOSTS_IN_BLOCK + 1);
        self.used += 1;
        let ip = [127, self.prefix[0], self.prefix[1], host as u8];
        SocketAddr::from((ip, FIRST_NODE_PORT + round as u16))
    }

    pub fn spare_port(&mut self) -> u16 {
        let (port, claim) = (0..ATTEMPTS)
            .find_map(|_| {
                let port = SPARE_PORTS.start + random_below(SPARE_PORTS.len() as u64) as u16;
                let claim = UdpSocket::bind((Ipv4Addr::LOCALHOST, port)).ok()?;
                TcpListener::bind((Ipv4Addr::LOCALHOST, port)).ok()?;
                Some((port, claim))
            })
            .expect("a free port");
        self.claims.push(claim);
        port
    }
}

fn random_below(limit: u64) -> u64 {
    RandomState::new().hash_one(std::process::id()) % limit
}
