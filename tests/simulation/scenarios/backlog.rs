//! A peer link that is shared by many masters, driven by hand so that its replies can be rationed.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use redis_sentinel_rs::config::{Address, KnownPeer, MasterConfig, RunId, SentinelConfig};
use redis_sentinel_rs::resp::{Frame, ReplyReader};
use redis_sentinel_rs::sentinel::{Effect, Environment, Instant, SentinelState};

use crate::world::{millis, seconds};

const PEER_PORT: u16 = 26380;

fn many_masters_with_one_peer() -> SentinelState {
    let master = |port| {
        let mut master = MasterConfig::new(format!("m{port}"), Address::new("127.0.0.1", port), 2);
        master.options.down_after = seconds(1);
        master.peers.push(KnownPeer {
            address: Address::new("127.0.0.2", PEER_PORT),
            id: Some(RunId::from_digest([7; 20])),
        });
        master
    };
    let config = SentinelConfig {
        masters: (1..=40).map(master).map(Into::into).collect(),
        ..SentinelConfig::default()
    };
    SentinelState::new(
        config,
        Environment {
            port: 26379,
            own_password: None,
        },
        [0; 32],
        Instant::ORIGIN,
    )
}

#[test]
fn a_peer_that_works_through_a_backlog_is_down_only_once_it_stops() {
    let mut state = many_masters_with_one_peer();
    let (mut peer, mut requests) = (None, VecDeque::new());
    let (stops, mut first_down) = (Instant::ORIGIN + seconds(6), None);
    for now in (0..80).map(|step| Instant::ORIGIN + millis(step * 100)) {
        while let Some(effect) = state.poll_effect(now) {
            match effect {
                Effect::Connect {
                    connection,
                    address,
                } if address.port() == PEER_PORT && peer.is_none() => {
                    peer = Some(connection);
                    state.handle_connected(now, connection, Ipv4Addr::LOCALHOST.into());
                }
                Effect::Send { bytes, .. } => {
                    let mut reader = ReplyReader::default();
                    reader
                        .read(&bytes, |request| requests.push_back(request))
                        .unwrap();
                }
                Effect::Event(event)
                    if event.name == "+sdown" && event.text.starts_with("sentinel") =>
                {
                    first_down.get_or_insert(now);
                }
                _ => {}
            }
        }
        if now < stops
            && let Some(Frame::Array(words)) = requests.pop_front()
        {
            let reply = if words.len() == 1 {
                Frame::SimpleString("PONG".into())
            } else {
                Frame::Integer(1)
            };
            state.handle_reply(now, peer.unwrap(), reply);
        }
    }
    assert!(requests.len() > 40, "the backlog was never deep");
    assert!(first_down.is_some_and(|at| at > stops), "{first_down:?}");
}
